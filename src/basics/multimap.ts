// An index from a key to a set of values, which leaves no empty set behind.

const NONE: ReadonlySet<never> = new Set();

export class MultiMap<Value> {
  private readonly sets = new Map<string, Set<Value>>();

  get(key: string): ReadonlySet<Value> {
    return this.sets.get(key) ?? NONE;
  }

  add(key: string, value: Value): void {
    const set = this.sets.get(key);
    if (set) set.add(value);
    else this.sets.set(key, new Set([value]));
  }

  delete(key: string, value: Value): void {
    const set = this.sets.get(key);
    if (set?.delete(value) && set.size === 0) this.sets.delete(key);
  }

  entries(): Iterable<[string, ReadonlySet<Value>]> {
    return this.sets;
  }
}
