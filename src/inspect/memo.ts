// Computes a value once for each key. Many pods, PVs and capacity objects raise exactly the same question.

export class Memo<Value> {
  private readonly made = new Map<string, { value: Value }>();

  get(key: string, make: () => Value): Value {
    let entry = this.made.get(key);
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
