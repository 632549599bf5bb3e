// Tells kube-scheduler which nodes to leave out before it chooses one, or before it chooses victims. It uses the same
// rules and holds as the webhook. It holds no room for a node that passes, because the scheduler never says which
// node it chose.
import { type Clock, sleep } from '../../basics/clock.ts';
import { hasNeighbours, hasPreferences } from '../choose.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { KnownCapacity, WaitingPod } from '../cluster/objects.ts';
import type { GateContext } from '../context.ts';
import { discourages, forbids, isBrief } from '../decide.ts';
import { Demand, type NodeMisfit } from '../demand.ts';
import { describeRejection } from '../refusal-text.ts';
import { parkingOf } from '../waiting/state.ts';
import type { ExtenderCall } from './requests.ts';

type Rejections = ReadonlyMap<string, string>;

const NONE: Rejections = new Map();
// The scheduler stops looking once it has this many nodes or more. So with fewer, it has looked at all of them.
const SMALLEST_SAMPLE = 100;
// Every other pod waits behind this one, so the gate gives its watches only a moment. The webhook catches the rest.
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
export async function rejectedNodes(call: ExtenderCall, context: GateContext): Promise<Rejections> {
  const { verb, pod, nodeNames } = call;
  const { cluster, waiting, offers, clock } = context;
  if (!concernsGate(pod, context)) return NONE;
  const isSample = nodeNames.length >= SMALLEST_SAMPLE;
  // Room that a pod preempts for is its own, so the next one waits until the gate has seen where that is.
  const isBehind = (): boolean =>
    lacksClaim(pod, cluster) ||
    (verb === 'preempt' && (!cluster.pods.get(pod.uid) || waiting.isAnotherChoosingVictims(pod)));
  await catchUp(isBehind, clock);
  if (lacksClaim(pod, cluster)) return NONE;

  offers.offerFreedRoom();
  const demand = new Demand([pod], cluster, context.holds);
  const { forbidden, discouraged, heldNodes } = judge(demand, nodeNames, context);
  if (forbidden.size === nodeNames.length) {
    // The scheduler takes turns through the nodes, but other pods move it on too.
    const ofFilter = isSample ? 2 * Math.ceil(cluster.nodeCount / nodeNames.length) : 0;
    const samples = verb === 'filter' ? ofFilter : undefined;
    await catchUp(() => !cluster.pods.get(pod.uid), clock);
    waiting.tell(pod, { type: 'rejected', samples, mayFitElsewhere: isSample, heldNodes });
    return forbidden;
  }
  if (verb === 'filter') waiting.tell(pod, { type: 'passed' });
  else if (holdsBackPreemption(pod, demand, nodeNames, context))
    return new Map(nodeNames.map((name) => [name, 'The pod may yet find a node without preempting.']));
  const hasGoodNode = forbidden.size + discouraged.size < nodeNames.length;
  return hasGoodNode && discouraged.size > 0 ? new Map([...forbidden, ...discouraged]) : forbidden;
}

function judge(
  demand: Demand,
  nodeNames: readonly string[],
  { cluster, holds, clock }: GateContext,
): { forbidden: Rejections; discouraged: Rejections; heldNodes: string[] } {
  // Only words are kept of each misfit. Hundreds of misfits would outlive the young generation, and swell the heap.
  const [forbidden, discouraged] = [new Map<string, string>(), new Map<string, string>()];
  const inWords = describerFor(demand);
  // One node stands for all that share an object, and has its holds looked through only once.
  const heldNodes = new Map<KnownCapacity, string>();
  const lenient = new Set<KnownCapacity>();
  const isChoosy = demand.pods.some((pod) => hasPreferences(pod) || hasNeighbours(pod));
  for (const name of nodeNames) {
    const node = cluster.nodes.get(name);
    // Once the first PVC has been admitted to a node, the others must follow.
    const misfit =
      node && !demand.claims.some((claim) => holds.isAdmitted(claim, node)) && demand.misfitOn(node);
    if (!misfit) continue;
    const object = isBrief(misfit) ? misfit.object : undefined;
    const isKnown = object && (heldNodes.has(object) || lenient.has(object));
    if (isKnown ? heldNodes.has(object) : forbids(misfit, demand, cluster, clock.now())) {
      forbidden.set(name, inWords(misfit));
      if (object) heldNodes.set(object, name);
    } else {
      if (object) lenient.add(object);
      if (!isChoosy && discourages(misfit, demand)) discouraged.set(name, inWords(misfit));
    }
  }
  return { forbidden, discouraged, heldNodes: [...heldNodes.values()] };
}

/** The pod has room on some of the `candidates` if it evicts pods there. This decides whether it may, and records that. */
function holdsBackPreemption(
  pod: WaitingPod,
  demand: Demand,
  candidates: readonly string[],
  { waiting, clock }: GateContext,
): boolean {
  if (waiting.isAnotherChoosingVictims(pod) && !waiting.isPreempting(pod)) {
    waiting.tell(pod, {
      type: 'rejected',
      samples: undefined,
      mayFitElsewhere: false,
      heldNodes: candidates,
    });
    return true;
  }
  // The scheduler preempts as soon as the gate has rejected its sample, although a node outside it may be idle.
  const { state, counts } = waiting.recordOf(pod);
  const busyNodes = candidates.concat(pod.nominatedNode ?? []);
  const hasUntriedNode = (): boolean => {
    const [busy, history, fitsOn] = [new Set(busyNodes), waiting.historyOf([pod]), demand.nodeTest()];
    const isTried = (name: string): boolean => busy.has(name) || history.avoids(name);
    return [...demand.candidates(clock.random())].some((node) => !isTried(node.name) && fitsOn(node));
  };
  const defers = counts.deferrals < (parkingOf(state)?.samples ?? 0) && hasUntriedNode();
  waiting.tell(pod, defers ? { type: 'deferred', busyNodes } : { type: 'preempts' });
  return defers;
}

async function catchUp(isBehind: () => boolean, clock: Clock): Promise<void> {
  for (let step = 0; step < CATCH_UP.steps && isBehind(); step++) await sleep(clock, CATCH_UP.stepMs);
}

function lacksClaim({ claimKeys }: WaitingPod, cluster: KnownCluster): boolean {
  return claimKeys.some((key) => !cluster.claims.get(key));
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
