// Only so many pods may keep the scheduler retrying. This says which ones, if there are more.

export interface Contender {
  /** Its namespace and StorageClasses. */
  tenant: string;
  priority: number;
  createdAtSeconds: number;
}

/**
 * Returns the contenders in the order in which they get a place. Each tenant's first pod comes first. Then the higher
 * priority wins, and tenants take turns among equals. What remains is decided by age, and then by the order given.
 */
export function inOrderOfPlaces<Each extends Contender>(contenders: readonly Each[]): Each[] {
  const counts = new Map<string, number>();
  const ranked = contenders.toSorted(inTurn).map((contender) => {
    const turn = counts.get(contender.tenant) ?? 0;
    counts.set(contender.tenant, turn + 1);
    return { contender, turn };
  });
  ranked.sort(
    (a, b) =>
      Math.sign(a.turn) - Math.sign(b.turn) || b.contender.priority - a.contender.priority || a.turn - b.turn,
  );
  return ranked.map(({ contender }) => contender);
}

/** The higher priority first, and the oldest among equals. */
export function inTurn(a: Omit<Contender, 'tenant'>, b: Omit<Contender, 'tenant'>): number {
  return b.priority - a.priority || a.createdAtSeconds - b.createdAtSeconds;
}
