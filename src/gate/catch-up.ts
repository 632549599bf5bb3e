// The scheduler's watches can be a moment ahead of the gate's. An update that passes unjudged can leave its pod stuck,
// so the gate waits briefly for the objects that the scheduler must have seen.
import { type Clock, sleep } from '../basics/clock.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import type { KnownClaim } from './cluster/objects.ts';
import type { NodeSelection } from './webhook/review.ts';

// The wait is counted in steps and not by the clock, so that a process that was starved of CPU still gets to read what
// has arrived meanwhile. A request about a PVC that exists is less likely to be forged, and gets longer.
const STEP_MS = 10;
const STEPS = { unknownClaim: 70, knownClaim: 150 };

export async function waitForWatches(
  selection: NodeSelection,
  cluster: KnownCluster,
  clock: Clock,
): Promise<void> {
  for (let step = 0; ; step++) {
    const claim = cluster.claims.get(selection.claimKey);
    const isKnown = claim?.uid === selection.claimUid;
    if (
      isKnown
        ? step >= STEPS.knownClaim || hasAllFacts(claim, selection, cluster)
        : step >= STEPS.unknownClaim
    )
      return;
    await sleep(clock, STEP_MS);
  }
}

function hasAllFacts(
  claim: KnownClaim,
  { claimKey, node: nodeName }: NodeSelection,
  cluster: KnownCluster,
): boolean {
  // The scheduler gives no node to these, so no pod is to be expected.
  if (!claim.unbound || cluster.classes.get(claim.className)?.waitsForConsumer === false) return true;
  const node = cluster.nodes.get(nodeName);
  if (!node || claim.selectedNode !== undefined) return false;

  const isReadyToJudge = (key: string): boolean => {
    const each = cluster.claims.get(key);
    if (!each) return false;
    const { unbound, className } = each;
    if (!unbound) return true;
    if (!cluster.classes.get(className)) return false;
    return !cluster.isJudged(className) || cluster.capacitiesFor(className, node).length > 0;
  };
  return cluster.podsUsing(claimKey).some(({ claimKeys }) => claimKeys.every(isReadyToJudge));
}
