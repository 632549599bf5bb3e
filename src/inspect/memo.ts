// Computes a value once for each key. Many pods, PVs and capacity objects raise exactly the same question.

export class Memo<Value> {
  private readonly made = new Map<string, { value: Value }>();

  /** When it holds `most` values, it forgets them all. */
  constructor(private readonly most = Infinity) {}

  get(key: string, make: () => Value): Value {
    let entry = this.made.get(key);
    if (!entry && this.made.size >= this.most) this.made.clear();
    if (!entry) this.made.set(key, (entry = { value: make() }));
    return entry.value;
  }
}

/** A `Memo` for each object, such as a set of nodes that many pods share. */
export class MemoByObject<Value> {
  private readonly memos = new WeakMap<object, Memo<Value>>();

  get(object: object, key: string, make: () => Value): Value {
    const memo = this.memos.get(object) ?? new Memo<Value>();
    this.memos.set(object, memo);
    return memo.get(key, make);
  }
}
