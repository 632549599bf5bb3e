// A changing set of items with labels, which finds those that match a selector without trying them all.
import { MultiMap } from '../basics/multimap.ts';
import { labelChoices, type Labels, matches, type Term } from './selectors.ts';

export class LabelIndex<Item> {
  private readonly items = new Set<Item>();
  private readonly byLabel = new MultiMap<Item>();

  /** An item that already has its labels as `key=value` can pass those, so that the index keeps no copy of them. */
  constructor(
    private readonly labelsOf: (item: Item) => Labels,
    private readonly spelledLabelsOf = (item: Item): string[] =>
      Object.entries(labelsOf(item)).map((label) => label.join('=')),
  ) {}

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
}
