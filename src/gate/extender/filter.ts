// Tells kube-scheduler which nodes to leave out before it chooses one, or before it chooses victims. It uses the same
// rules and holds as the webhook. It holds nothing itself, because the scheduler never says which node it chose.
import { sleep } from '../../basics/clock.ts';
import { hasNeighbours, hasPreferences } from '../choose.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { KnownNode, WaitingPod } from '../cluster/objects.ts';
import type { GateContext } from '../context.ts';
import { discourages, forbids, isBrief } from '../decide.ts';
import { Demand, type NodeMisfit } from '../demand.ts';
import { describeRejection } from '../refusal-text.ts';
import type { ExtenderCall } from './requests.ts';

const NONE: ReadonlyMap<string, string> = new Map();
// The scheduler stops looking once it has this many nodes or more. So with fewer, it has looked at all of them.
const SMALLEST_SAMPLE = 100;
// Every other pod waits behind this one, so the gate gives its watch of PVCs only a moment. The webhook catches the rest.
const CATCH_UP = { steps: 10, stepMs: 5 };

/** Whether the answer may be anything but "all of them". */
export function concernsGate(
  pod: WaitingPod | undefined,
  { cluster, policy }: GateContext,
): pod is WaitingPod {
  if (!pod || policy.mode !== 'enforce' || policy.skippedSchedulers.includes(pod.schedulerName)) return false;
  return lacksClaim(pod, cluster) || cluster.claimsOf([pod]).some((claim) => cluster.awaitsDecision(claim));
}

/** Returns the reason for each node that the pod must not use. */
export async function rejectedNodes(
  call: ExtenderCall,
  context: GateContext,
): Promise<ReadonlyMap<string, string>> {
  const { pod, nodeNames } = call;
  const { cluster, holds, offers, clock } = context;
  if (!concernsGate(pod, context)) return NONE;
  for (let step = 0; step < CATCH_UP.steps && lacksClaim(pod, cluster); step++)
    await sleep(clock, CATCH_UP.stepMs);
  if (lacksClaim(pod, cluster)) return NONE;

  offers.offerFreedRoom();
  const demand = new Demand([pod], cluster, holds);
  // Only words are kept of each misfit. Hundreds of misfits would outlive the young generation, and swell the heap.
  const [forbidden, discouraged] = [new Map<string, string>(), new Map<string, string>()];
  const inWords = describerFor(demand);
  const briefly: KnownNode[] = [];
  const isChoosy = hasPreferences(pod) || hasNeighbours(pod);
  for (const name of nodeNames) {
    const node = cluster.nodes.get(name);
    // Once the first PVC has been admitted to a node, the others must follow.
    const misfit =
      node && !demand.claims.some((claim) => holds.isAdmitted(claim, node)) && demand.misfitOn(node);
    if (!misfit) continue;
    if (forbids(misfit, demand, cluster, clock.now())) {
      forbidden.set(name, inWords(misfit));
      if (isBrief(misfit)) briefly.push(node);
    } else if (!isChoosy && discourages(misfit, demand)) {
      discouraged.set(name, inWords(misfit));
    }
  }
  const hasGoodNode = forbidden.size + discouraged.size < nodeNames.length;
  follow(pod, call, { hasNoNode: forbidden.size === nodeNames.length, briefly }, context);
  return hasGoodNode && discouraged.size > 0 ? new Map([...forbidden, ...discouraged]) : forbidden;
}

function lacksClaim({ claimKeys }: WaitingPod, cluster: KnownCluster): boolean {
  return claimKeys.some((key) => !cluster.claims.get(key));
}

/** The scheduler forgets a pod that is left with no node, until something changes. */
function follow(
  pod: WaitingPod,
  { verb, nodeNames }: ExtenderCall,
  { hasNoNode, briefly }: { hasNoNode: boolean; briefly: KnownNode[] },
  { histories, offers }: GateContext,
): void {
  const record = histories.recordOf(pod);
  if (!hasNoNode) {
    // The scheduler will now preempt, so the nomination that follows is its own.
    if (verb === 'preempt') record.nominated = undefined;
    if (record.waits === 'asleep') record.waits = undefined;
    return;
  }
  offers.fallAsleep(pod, nodeNames.length >= SMALLEST_SAMPLE, briefly);
}

// Thousands of nodes share a few reasons, so each is put into words only once.
function describerFor({ volumes }: Demand): (misfit: NodeMisfit) => string {
  const texts = new Map<string, string>();
  return (misfit) => {
    const { reason } = misfit;
    const key =
      reason === 'no-room' ? `${misfit.className} ${misfit.needed}` : `${reason}/${misfit.volume.className}`;
    const text = texts.get(key) ?? describeRejection(misfit, volumes);
    texts.set(key, text);
    return text;
  };
}
