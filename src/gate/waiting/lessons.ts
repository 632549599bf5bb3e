// A node that the scheduler has just turned down for one pod is not worth nominating for another, if the reason holds
// for that pod too. Otherwise the waiting pods would pass a busy node's room among themselves, and keep it from others.
import type { Clock } from '../../basics/clock.ts';
import { toJson } from '../../basics/text.ts';
import { termsOfPod } from '../../scheduling/pod.ts';
import type { WaitingPod } from '../cluster/objects.ts';
import { backOffMs } from './state.ts';

export class Lessons {
  /** By node: the last pod that has missed it, while that is recent. */
  private readonly lastMisses = new Map<string, WaitingPod>();

  constructor(private readonly clock: Clock) {}

  noteMiss(pod: WaitingPod, node: string): void {
    this.lastMisses.set(node, pod);
    this.clock.after(backOffMs(1), () => this.lastMisses.get(node) === pod && this.lastMisses.delete(node));
  }

  wouldMiss(pod: WaitingPod, node: string): boolean {
    const other = this.lastMisses.get(node);
    if (!other || pod.priority > other.priority || pod.schedulerName !== other.schedulerName) return false;
    const asksAsMuch = Object.entries(other.requests).every(
      ([name, amount]) => (pod.requests[name] ?? 0n) >= amount,
    );
    const theirs = ownRulesOf(other);
    return asksAsMuch && (theirs === undefined || theirs === ownRulesOf(pod));
  }
}

/** What can keep the pod off a node that the gate's filter passes, apart from its requests. */
function ownRulesOf(pod: WaitingPod): string | undefined {
  const { namespace, hostPorts, unknownRules } = pod;
  const rules = [termsOfPod(pod), hostPorts, unknownRules];
  // The filter cannot tell whether two pods with rules that it does not know are alike.
  const owner = unknownRules.some((rule) => rule !== 'scheduler') ? pod.uid : namespace;
  return rules.some(({ length }) => length > 0) ? toJson([owner, rules]) : undefined;
}
