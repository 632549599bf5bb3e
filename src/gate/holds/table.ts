// The holds, indexed by their nodes' labels so that an object finds its own quickly. Each hold has one timer.
import type { Cancel, Clock } from '../../basics/clock.ts';
import { MultiMap } from '../../basics/multimap.ts';
import { labelChoices, matches, type Term } from '../../kube/selectors.ts';
import type { Hold } from './hold.ts';

export class HoldTable {
  private readonly byVolumeId = new Map<string, Hold>();
  private readonly byLabel = new MultiMap<Hold>();
  private readonly timers = new Map<Hold, Cancel>();

  constructor(private readonly clock: Clock) {}

  get(volumeId: string): Hold | undefined {
    return this.byVolumeId.get(volumeId);
  }

  all(): Hold[] {
    return [...this.byVolumeId.values()];
  }

  onNodesMatching(selector: Term): Hold[] {
    const candidates = this.byLabel.narrowest(labelChoices(selector)) ?? this.all();
    return candidates.filter(({ node }) => matches(node.labels, selector));
  }

  /** It replaces an earlier hold for the same volume. */
  add(hold: Hold): void {
    this.delete(hold.volumeId);
    this.byVolumeId.set(hold.volumeId, hold);
    for (const label of labelsOf(hold)) this.byLabel.add(label, hold);
  }

  delete(volumeId: string): void {
    const hold = this.byVolumeId.get(volumeId);
    if (!hold) return;
    this.timers.get(hold)?.();
    this.timers.delete(hold);
    this.byVolumeId.delete(volumeId);
    for (const label of labelsOf(hold)) this.byLabel.delete(label, hold);
  }

  /** It replaces the hold's earlier timer. By default the hold ends. */
  setTimer(hold: Hold, ms: number, action = (): void => this.delete(hold.volumeId)): void {
    this.timers.get(hold)?.();
    this.timers.set(hold, this.clock.after(ms, action));
  }
}

function labelsOf({ node }: Hold): string[] {
  return Object.entries(node.labels).map(([key, value]) => `${key}=${value}`);
}
