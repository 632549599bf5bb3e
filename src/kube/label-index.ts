// A changing set of items with labels, which finds those that match a selector without trying them all.
import { MultiMap } from '../basics/multimap.ts';
import { type Labels, labelValue, matches, type Term } from './selectors.ts';

export class LabelIndex<Item extends { labels: Labels }> {
  private readonly items = new Set<Item>();
  /** A node has dozens of labels and selectors use few of them, so a key is indexed only once it has been asked for. */
  private readonly byKey = new Map<string, MultiMap<Item>>();

  get size(): number {
    return this.items.size;
  }

  matching(selector: Term): Item[] {
    const choices = selector
      .filter(({ operator }) => operator === 'In')
      .map(({ key, values }) => Array.from(new Set(values), (value) => this.byValueOf(key).get(value)));
    const count = (sets: ReadonlySet<Item>[]): number => sets.reduce((total, { size }) => total + size, 0);
    const [narrowest = [this.items]] = choices.sort((a, b) => count(a) - count(b));
    return narrowest.flatMap((set) => [...set].filter(({ labels }) => matches(labels, selector)));
  }

  add(item: Item): void {
    this.items.add(item);
    for (const [key, byValue] of this.byKey) update(byValue, 'add', key, item);
  }

  delete(item: Item): void {
    this.items.delete(item);
    for (const [key, byValue] of this.byKey) update(byValue, 'delete', key, item);
  }

  private byValueOf(key: string): MultiMap<Item> {
    const known = this.byKey.get(key);
    if (known) return known;
    const byValue = new MultiMap<Item>();
    for (const item of this.items) update(byValue, 'add', key, item);
    this.byKey.set(key, byValue);
    return byValue;
  }
}

function update<Item extends { labels: Labels }>(
  byValue: MultiMap<Item>,
  action: 'add' | 'delete',
  key: string,
  item: Item,
): void {
  const value = labelValue(item.labels, key);
  if (value !== undefined) byValue[action](value, item);
}
