// Lets many objects share one copy of a value that they have in common, such as the name of a StorageClass.

// Forgetting them all now and then bounds the table, and costs only a second copy of each value that is still in use.
const MOST_VALUES = 20_000;
const known = new Map<unknown, unknown>();

export function interned<Value extends string | bigint | undefined>(value: Value): Value {
  // Each entry maps a value to an equal one.
  const copy = known.get(value) as Value | undefined;
  if (copy !== undefined) return copy;
  if (known.size >= MOST_VALUES) known.clear();
  known.set(value, value);
  return value;
}
