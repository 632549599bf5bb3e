// A changing set of items with labels, which finds those that match a selector without trying them all.
import { MultiMap } from '../basics/multimap.ts';
import { labelChoices, type Labels, matches, type Term } from './selectors.ts';

export class LabelIndex<Item> {
  private readonly items = new Set<Item>();
  private readonly byLabel = new MultiMap<Item>();

  constructor(private readonly labelsOf: (item: Item) => Labels) {}

  get size(): number {
    return this.items.size;
  }

  matching(selector: Term): Item[] {
    const candidates = this.byLabel.narrowest(labelChoices(selector)) ?? [...this.items];
    return candidates.filter((item) => matches(this.labelsOf(item), selector));
  }

  add(item: Item): void {
    this.items.add(item);
    for (const label of this.spelledLabelsOf(item)) this.byLabel.add(label, item);
  }

  delete(item: Item): void {
    this.items.delete(item);
    for (const label of this.spelledLabelsOf(item)) this.byLabel.delete(label, item);
  }

  private spelledLabelsOf(item: Item): string[] {
    return Object.entries(this.labelsOf(item)).map(([key, value]) => `${key}=${value}`);
  }
}
