// Merges bursts of triggers for one scope, such as a segment. The first trigger causes a refresh immediately. While
// more keep coming, the pauses between refreshes grow.
import { type Cancel, type Clock, sleep } from '../../basics/clock.ts';

export type Refresh = (scope: string, since: number) => void;

const PAUSES_MS = [50, 250, 1000];
const LONGEST_PAUSE_MS = 2500;
// Some back ends free space only after they have reported a volume as deleted.
const FOLLOW_UP_MS = 5000;
const CLOSEST_LAG_CALLS_MS = 1000;
// A timer can fire a little early, and a call that starts before the lag has passed cannot end a reservation.
const TIMER_SLACK_MS = 5;

export class Refresher {
  /** The scopes that are in a pause, each with the time of the first trigger that still waits for a refresh. */
  private readonly active = new Map<string, { pendingSince: number | undefined }>();
  private readonly followUps = new Map<string, Cancel>();
  /** For each scope, when the latest refresh that waits for the driver's lag is due. */
  private readonly lastDueAt = new Map<string, number>();

  constructor(
    private readonly clock: Clock,
    private readonly lagMs: number,
    private readonly refresh: Refresh,
  ) {}

  trigger(scope: string): void {
    this.request(scope);
    this.afterLag(scope);
    this.followUps.get(scope)?.();
    const followUp = (): void => {
      this.followUps.delete(scope);
      this.request(scope);
    };
    this.followUps.set(scope, this.clock.after(FOLLOW_UP_MS, followUp));
  }

  /** Refreshes the scope once the driver's lag has passed, so that its number shows all that has happened so far. */
  afterLag(scope: string): void {
    const now = this.clock.now();
    const lastDueAt = this.lastDueAt.get(scope) ?? -Infinity;
    if (this.lagMs === 0 || lastDueAt >= now + this.lagMs) return;
    const dueAt = Math.max(now + this.lagMs, lastDueAt + CLOSEST_LAG_CALLS_MS);
    this.lastDueAt.set(scope, dueAt);
    this.clock.after(dueAt + TIMER_SLACK_MS - now, () => {
      if (this.lastDueAt.get(scope) === dueAt) this.lastDueAt.delete(scope);
      this.request(scope);
    });
  }

  private request(scope: string): void {
    const state = this.active.get(scope);
    if (state) state.pendingSince ??= this.clock.now();
    else void this.run(scope);
  }

  private async run(scope: string): Promise<void> {
    const state: { pendingSince: number | undefined } = { pendingSince: this.clock.now() };
    this.active.set(scope, state);
    for (let round = 0; state.pendingSince !== undefined; round++) {
      const since = state.pendingSince;
      state.pendingSince = undefined;
      this.refresh(scope, since);
      await sleep(this.clock, PAUSES_MS[round] ?? LONGEST_PAUSE_MS);
    }
    this.active.delete(scope);
  }
}
