// The holds, indexed by their nodes' labels so that an object finds its own quickly. Each hold has one timer.
import type { Cancel, Clock } from '../../basics/clock.ts';
import type { Term } from '../../kube/selectors.ts';
import { LabelIndex } from '../../kube/label-index.ts';
import type { Hold } from './hold.ts';

export class HoldTable {
  private readonly byVolumeId = new Map<string, Hold>();
  private readonly byNodeLabel = new LabelIndex<Hold>(({ node }) => node.labels);
  private readonly timers = new Map<Hold, Cancel>();

  constructor(private readonly clock: Clock) {}

  get(volumeId: string): Hold | undefined {
    return this.byVolumeId.get(volumeId);
  }

  all(): Hold[] {
    return [...this.byVolumeId.values()];
  }

  onNodesMatching(selector: Term): Hold[] {
    return this.byNodeLabel.matching(selector);
  }

  /** It replaces an earlier hold for the same volume. */
  add(hold: Hold): void {
    this.delete(hold.volumeId);
    this.byVolumeId.set(hold.volumeId, hold);
    this.byNodeLabel.add(hold);
  }

  delete(volumeId: string): void {
    const hold = this.byVolumeId.get(volumeId);
    if (!hold) return;
    this.timers.get(hold)?.();
    this.timers.delete(hold);
    this.byVolumeId.delete(volumeId);
    this.byNodeLabel.delete(hold);
  }

  /** It replaces the hold's earlier timer. By default the hold ends. */
  setTimer(hold: Hold, ms: number, action = (): void => this.delete(hold.volumeId)): void {
    this.timers.get(hold)?.();
    this.timers.set(hold, this.clock.after(ms, action));
  }
}
