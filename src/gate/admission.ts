// Answers one admission request: looks it up in the cluster, decides, and then holds room and steers the pod.
// The request is trusted only for which PVC and which node it is about. Sizes and pods come from the watches.
import type { Clock } from '../basics/clock.ts';
import type { Log } from '../basics/log.ts';
import type { GateMode } from '../storage/gate-marks.ts';
import { waitForWatches } from './catch-up.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import { decide, type Refusal } from './decide.ts';
import type { Holds } from './holds/holds.ts';
import type { Nominations } from './nominations.ts';
import { describeRefusal } from './refusal-text.ts';
import type { Answer, NodeSelection } from './webhook/review.ts';

export interface AdmissionContext {
  cluster: KnownCluster;
  holds: Holds;
  nominations: Nominations;
  mode: GateMode;
  clock: Clock;
  log: Log;
  /** Whether this copy may decide at this moment. */
  isDeciding(): boolean;
}

export async function answerSelection(selection: NodeSelection, context: AdmissionContext): Promise<Answer> {
  await waitForWatches(selection, context.cluster, context.clock);
  // From here on nothing is awaited, so that no two decisions can hand out the same room.
  return context.isDeciding() ? judge(selection, context) : { outcome: 'not_ready' };
}

function judge(selection: NodeSelection, context: AdmissionContext): Answer {
  const { cluster, holds, nominations, mode, clock, log } = context;
  const claim = cluster.claims.get(selection.claimKey);
  const node = cluster.nodes.get(selection.node);
  const pods = cluster.podsUsing(selection.claimKey);
  const isOpen = claim?.uid === selection.claimUid && claim.unbound && claim.selectedNode === undefined;
  if (!isOpen || !node) return { outcome: 'not_judged' };
  // Without a waiting pod, the update is not the scheduler's, and nobody would try again after a refusal.
  if (pods.length === 0) {
    if (cluster.isJudged(claim.className))
      log.info('admitted a PVC that no waiting pod is known to use', { pvc: selection.claimKey });
    return { outcome: 'not_judged' };
  }

  if (!selection.isDryRun) nominations.arrived(pods, node.name);
  const proposal = { claim, node, pods, misses: nominations.missesOf(pods), random: clock.random() };
  const decision = decide(proposal, cluster, holds);
  if (decision.verdict === 'not-judged') return { outcome: 'not_judged' };
  if (decision.verdict === 'admit') {
    if (!selection.isDryRun) holds.promise(decision.claims, node, 'admitted');
    return { outcome: 'admitted' };
  }

  const message = describeRefusal(node.name, decision);
  if (mode === 'report-only') {
    log.info('would refuse a node, but --report-only is set', { pvc: selection.claimKey, message });
    return { outcome: 'would_refuse' };
  }
  log.info('refused a node', { pvc: selection.claimKey, message });
  if (!selection.isDryRun) steer(decision, node.name, context);
  return { outcome: 'refused', message };
}

function steer({ pods, nominee }: Refusal, refusedNode: string, context: AdmissionContext): void {
  const { cluster, holds, nominations } = context;
  holds.withdrawPromises(cluster.claimsOf(pods));
  if (!nominee) return;
  nominations.nominate(pods, nominee.node.name, refusedNode);
  // A pod that can never go to this node, for want of CPU for example, must not keep other pods from its room.
  if (nominee.misses === 0) holds.promise(nominee.claims, nominee.node, 'nominated');
}
