// Answers one admission request: looks it up in the cluster, decides, and then holds room and steers the pod.
// The request is trusted only for which PVC and which node it is about. Sizes and pods come from the API server.
import { REFUSAL_MARK, STEPPED_ASIDE } from '../../storage/gate-marks.ts';
import { hasNeighbours, surroundingsOf } from '../choose.ts';
import { type ListedPods, NeighbourReader, NOT_LISTED } from '../cluster/neighbours.ts';
import type { KnownClaim, KnownNode, WaitingPod } from '../cluster/objects.ts';
import type { GateContext } from '../context.ts';
import { type Admission, decide, type Refusal } from '../decide.ts';
import { Demand } from '../demand.ts';
import { describeRefusal, describeStepAside } from '../refusal-text.ts';
import { catchUp, type Leeway } from './catch-up.ts';
import type { Answer, NodeSelection } from './review.ts';

interface Subject {
  claim: KnownClaim;
  node: KnownNode;
  pods: WaitingPod[];
}

/** The API server waits 5 s for the whole answer, and then admits the update. The rest is for the decision and the way. */
export const WAIT_MS = 2500;

export async function answerSelection(
  selection: NodeSelection,
  context: GateContext,
  leeway: Leeway = { waitMs: WAIT_MS, hasStandIn: false },
): Promise<Answer> {
  const isInformed = await catchUp(selection, context, leeway);
  if (!isInformed && mayPostpone(selection, context)) {
    const message = `${REFUSAL_MARK} node ${selection.node} for now, because it cannot read the pod or its PVCs. The scheduler will try again.`;
    return { outcome: 'refused', message };
  }
  const early = subjectOf(selection, context);
  const neighbours =
    early && mustChoose(early, context) ? await new NeighbourReader(context).read(early.pods) : NOT_LISTED;

  // From here on nothing is awaited, so that no two decisions can hand out the same room.
  const subject = subjectOf(selection, context);
  return subject ? judge(selection, subject, neighbours, context) : { outcome: 'not_judged' };
}

/** A watch either catches up or fails, and the gate gives up a minute after that. So this cannot go on for ever. */
function mayPostpone(
  { isByKubeScheduler, className }: NodeSelection,
  { cluster, policy }: GateContext,
): boolean {
  return isByKubeScheduler && cluster.isJudged(className) && policy.mode === 'enforce';
}

function subjectOf(selection: NodeSelection, { cluster, policy }: GateContext): Subject | undefined {
  const claim = cluster.claims.get(selection.claimKey);
  const node = cluster.nodes.get(selection.node);
  const pods = cluster.podsUsing(selection.claimKey);
  const isOpen = claim?.uid === selection.claimUid && claim.unbound && claim.selectedNode === undefined;
  // Without a waiting pod, the update is not a scheduler's, and nobody would try again after a refusal.
  const wouldRetry =
    pods.length > 0 && !pods.some(({ schedulerName }) => policy.skippedSchedulers.includes(schedulerName));
  return isOpen && node && wouldRetry ? { claim, node, pods } : undefined;
}

/** Whether the decision may have to choose a node by where other pods are. */
function mustChoose({ claim, node, pods }: Subject, { cluster, holds, waiting }: GateContext): boolean {
  if (!pods.some(hasNeighbours) || holds.isAdmitted(claim, node)) return false;
  return (
    waiting.historyOf(pods).sentTo === node.name ||
    new Demand(pods, cluster, holds).misfitOn(node) !== undefined
  );
}

function judge(
  selection: NodeSelection,
  subject: Subject,
  neighbours: ListedPods,
  context: GateContext,
): Answer {
  const { cluster, holds, waiting, offers, policy, clock, log } = context;
  const { node, pods } = subject;
  offers.offerFreedRoom();
  if (!selection.isDryRun) for (const pod of pods) waiting.tell(pod, { type: 'arrived', node: node.name });
  const mayWait = waiting.mayWait(pods, waitingLimitFor(pods, context));
  const decision = decide(
    {
      ...subject,
      history: waiting.historyOf(pods),
      mayWait,
      surroundings: surroundingsOf(pods, neighbours, context),
      now: clock.now(),
      random: clock.random(),
    },
    cluster,
    holds,
  );
  if (decision.verdict === 'not-judged') return { outcome: 'not_judged' };
  if (decision.verdict === 'admit') {
    if (!selection.isDryRun) admit(decision, selection, node, context);
    return { outcome: 'admitted' };
  }

  const message = describeRefusal(node.name, decision);
  if (policy.mode === 'report-only') {
    log.info('would refuse a node, but --report-only is set', { pvc: selection.claimKey, message });
    return { outcome: 'would_refuse' };
  }
  log.info('refused a node', { pvc: selection.claimKey, message });
  if (!selection.isDryRun) refuse(decision, node, mayWait, context);
  return { outcome: 'refused', message };
}

/** Admitting a pod whose node is on its way would strand the pod and waste the node, so it gets more leeway. */
function waitingLimitFor(pods: readonly WaitingPod[], { policy, provided }: GateContext): number {
  const extra = pods.some(({ uid }) => provided.has(uid)) ? policy.autoscale?.maxPlaceholders : 0;
  return policy.maxWaitingPods + (extra ?? 0);
}

function admit(
  { pods, claims, stepAside }: Admission,
  { claimKey }: NodeSelection,
  node: KnownNode,
  { holds, waiting, events, metrics, policy, log }: GateContext,
): void {
  holds.admit(claims, node, claimKey, stepAside !== undefined);
  for (const pod of pods) waiting.tell(pod, { type: 'admitted' });
  if (!stepAside || policy.mode === 'report-only') return;
  const message = describeStepAside(node.name, stepAside.reason, stepAside.misfit);
  log.warn('stepped aside', { pvc: claimKey, message });
  metrics.steppedAside(stepAside.reason);
  for (const pod of pods) events.record(pod, { type: 'Warning', reason: STEPPED_ASIDE, message });
}

function refuse(
  { demand, nominee }: Refusal,
  node: KnownNode,
  mayWait: boolean,
  { holds, waiting }: GateContext,
): void {
  holds.withdraw(demand.claims, 'admitted');
  // A pod beyond the limit is refused only while room is held, and gets no place among those that wait.
  for (const pod of demand.pods)
    waiting.tell(pod, { type: 'refused', node: node.name, nominee: nominee?.name, mayWait });
}
