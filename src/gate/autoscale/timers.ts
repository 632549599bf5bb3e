// Tells how long a fact has been true without a break. This is the only state of a plan that is not in the cluster, and
// losing it only makes the gate wait longer.

/** The watches are not in step with each other, so the gate acts only on what it has seen for this long. */
const CONFIRM_MS = 4000;
/** If the scheduler leaves room unused for this long, it has a reason that the gate cannot see, such as a lack of CPU. */
const PASSED_OVER_MS = 60_000;

/** How long each fact must last before the gate acts on it. */
const DURATIONS = {
  podNeedsNode: CONFIRM_MS,
  podGetsNoNode: CONFIRM_MS,
  podIsCrowdedOut: CONFIRM_MS,
  podHasRoom: PASSED_OVER_MS,
  shapeHasRoomOnNode: PASSED_OVER_MS,
  /** A decline may be for a back-off or a maximum that has ended since. */
  shapeIsDeclinedEverywhere: 60_000,
  shapeHasNoPod: 60_000,
  failedShapeHasNoPod: 60 * 60_000,
  placeholderIsUnneeded: CONFIRM_MS,
  /** By default, the cluster autoscaler looks every 10 s. It says nothing of a pod whose priority is below its cutoff. */
  placeholderIsUnanswered: 30_000,
  /** By default, both autoscalers give up on a machine after this long. */
  placeholderIsPending: 15 * 60_000,
};

export type Fact = keyof typeof DURATIONS;

/** A fact that is true in this round, and the pods, shapes or placeholders that it is true of. */
export type Observation = readonly [fact: Fact, ids: readonly string[]];

export class Timers {
  constructor(
    private readonly now = 0,
    private readonly since: ReadonlyMap<string, number> = new Map(),
  ) {}

  /** Ask only about a fact that is true now. */
  hasLasted(fact: Fact, id: string): boolean {
    return this.now - this.startOf(`${fact} ${id}`) >= DURATIONS[fact];
  }

  at(now: number): Timers {
    return new Timers(now, this.since);
  }

  /** Every other timer ends. */
  runningFor(observations: readonly Observation[]): Timers {
    const keys = observations.flatMap(([fact, ids]) => ids.map((id) => `${fact} ${id}`));
    return new Timers(this.now, new Map(keys.map((key) => [key, this.startOf(key)])));
  }

  private startOf(key: string): number {
    return this.since.get(key) ?? this.now;
  }
}
