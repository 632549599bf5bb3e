// Decides which nodes to order and which orders to withdraw. It makes no request, but updates the attempts.
//
// An order does not belong to a pod. In each round the waiting pods are packed anew: onto the room that exists, then
// onto the nodes that are on their way, and only then onto new ones. So it makes no difference if the gate has
// restarted, or if a pod has been replaced.
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, compareNames, sum } from '../../basics/units.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { pack } from '../../scheduling/pack.ts';
import type { PoolChoice } from './choices.ts';
import { canUse, type Coming, comingNodes, type Outlook, unneededPlaceholders } from './coming.ts';
import * as notices from './notices.ts';
import type { Patience } from './patience.ts';
import type { Placeholder } from './placeholder.ts';
import type { Candidate } from './survey.ts';
import { addTemplate, type GateSimulation, isCertainToFit, simulationOf } from './templates.ts';

export interface Situation extends Outlook {
  maxPlaceholders: number;
  /** Why the last request for such a placeholder failed, while it is too early for another. */
  refusalOf: (choice: PoolChoice) => string | undefined;
  patience: Patience;
}

export interface Order {
  choice: PoolChoice;
  pods: readonly Candidate[];
  /** It takes the place of a stray placeholder. */
  isRepeat?: boolean;
}

export interface OrderPlan {
  withdrawals: Placeholder[];
  orders: Order[];
  /** The pods for which a node is on its way. */
  provided: Candidate[];
  notices: notices.Notice[];
}

/** The watches are not in step with each other, so the gate acts only on what it has seen for this long. */
const CONFIRM_MS = 4000;
/** If the scheduler leaves room unused for this long, it has a reason that the gate cannot see, such as a lack of CPU. */
const PASSED_OVER_MS = 60_000;
/** By default, the autoscaler gives up on a machine after this long. */
const OVERDUE_MS = 15 * 60_000;

export function planOrders(situation: Situation): OrderPlan {
  const { survey, attempts, patience, maxPlaceholders, refusalOf } = situation;
  const isSure = (fact: string, { uid }: { uid: string }): boolean =>
    patience.hasLasted(`${fact} ${uid}`, CONFIRM_MS);
  attempts.review(survey, patience);

  const simulation = simulationOf(survey.cluster);
  const homeless = withoutRoom(simulation, situation);
  const coming = comingNodes(situation);
  const hopeful = homeless.filter((pod) => attempts.of(pod)?.failure === undefined);
  const lacksRoom = new Set(homeless);
  const housed = survey.pods.filter((pod) => !lacksRoom.has(pod));
  const { wanted, leftOver, crowdedOut } = packOntoNewNodes(hopeful, coming, simulation, situation);

  const inUse = coming.filter(({ pods }) => pods.length > 0);
  const unneeded = unneededPlaceholders(situation, inUse).filter((each) => isSure('is unneeded', each));

  const urgencyOf = ({ pods }: Order): number => Math.max(...pods.map(({ priority }) => priority));
  const sure = [...inUse.flatMap(repeatOf), ...wanted]
    .filter(({ choice, pods }) =>
      pods.every((pod) => isCertainToFit(pod.onNewNode, choice.pool, survey.cluster)),
    )
    .filter(({ pods }) => pods.filter((pod) => isSure('needs a node', pod)).length > 0)
    .sort((a, b) => urgencyOf(b) - urgencyOf(a));
  const allowed = sure.filter(({ choice }) => refusalOf(choice) === undefined);
  const { orders, displaced } = withinLimit(allowed, unneeded, situation);
  const putOff = sure.filter((order) => !orders.includes(order));

  const provided = inUse.flatMap(({ pods }) => pods);
  const unserved = leftOver.filter((pod) => isSure('gets no node', pod));
  for (const pod of putOff.flatMap(({ pods }) => pods))
    if (!provided.some(({ shape }) => shape === pod.shape)) attempts.notePutOff(pod);
  for (const { choice, pods, isRepeat } of orders)
    for (const pod of isRepeat ? [] : pods) attempts.noteOrder(pod, choice.pool, survey);
  const undecided = undecidedShapes(housed, inUse, situation);
  for (const pod of unserved)
    if (attempts.of(pod)?.hasArrived && !undecided.has(pod.shape))
      attempts.giveUp(pod, notices.causeOfFailure(pod));

  const failureOf = (pod: Candidate): notices.Notice | [] => {
    const failure = attempts.of(pod)?.failure;
    return failure === undefined ? [] : notices.didNotHelp(pod, failure);
  };
  return {
    withdrawals: [...unneeded, ...displaced],
    orders,
    provided,
    notices: [
      ...inUse.flatMap((each) => follow(each, situation)),
      ...putOff.flatMap(({ choice, pods }) => {
        const refusal = refusalOf(choice);
        return pods.map((pod) =>
          refusal ? notices.refused(pod, refusal) : notices.overLimit(pod, maxPlaceholders),
        );
      }),
      ...crowdedOut.filter((pod) => isSure('is crowded out', pod)).map(notices.crowdedOut),
      ...unserved.filter((pod) => !attempts.of(pod)?.hasArrived).map(notices.incurable),
      ...homeless.flatMap(failureOf),
    ],
  };
}

/**
 * Returns the orders that the limit allows. Declined placeholders give way to the orders of other pools. Each pool keeps
 * one, which shows that it is stuck, so that two such pools do not displace each other for ever.
 */
function withinLimit(
  wanted: readonly Order[],
  unneeded: readonly Placeholder[],
  { placeholders, declines, maxPlaceholders }: Situation,
): { orders: Order[]; displaced: Placeholder[] } {
  const pending = placeholders.filter((each) => each.node === undefined && !unneeded.includes(each));
  const declined = groupBy(
    pending.filter(({ uid }) => declines.has(uid)),
    ({ pool }) => pool,
  );
  const spare = [...declined.values()].flatMap((group) => group.slice(1));
  const isStuck = ({ choice }: Order): boolean => declined.has(choice.pool.name);
  const vacancies = Math.max(0, maxPlaceholders - pending.length);
  const promising = wanted.filter((order) => !isStuck(order));
  const displaced = spare.slice(0, Math.max(0, promising.length - vacancies));
  return {
    orders: [...promising, ...wanted.filter(isStuck)].slice(0, vacancies + displaced.length),
    displaced,
  };
}

/**
 * Packs the pods onto the nodes that are on their way, and then onto as many more as it takes. A pod is `crowdedOut` if
 * even a new node does not take it, because the earlier pods leave too little of the storage that nodes share.
 */
function packOntoNewNodes(
  pods: readonly Candidate[],
  coming: readonly Coming[],
  simulation: GateSimulation,
  { survey, attempts, refusalOf }: Situation,
): { wanted: Order[]; leftOver: Candidate[]; crowdedOut: Candidate[] } {
  const templates = new Map<NodeInfo, Coming>();
  const imagine = (node: Coming): NodeInfo => {
    const template = addTemplate(simulation, node.pool, String(templates.size));
    templates.set(template, node);
    return template;
  };
  for (const node of coming) imagine(node);

  const opened = new Map<Candidate, Order>();
  const { placed, unplaced } = pack(
    pods.map((candidate) => ({ ...candidate.onNewNode, candidate })),
    simulation,
    {
      *nodesFor({ candidate }) {
        for (const [template, node] of templates) if (node.admits(candidate)) yield template;
      },
      openNode({ candidate: pod }) {
        const choice = attempts.untriedChoicesOf(pod)[0] ?? pod.choices[0];
        if (!choice || !attempts.allowOrderFor(pod, survey)) return undefined;
        // A placeholder that is refused must not hold up a pod whose own would be accepted.
        const admits = (other: Candidate): boolean =>
          canUse(other, choice.pool, choice.key) && (!refusalOf(choice) || other.choices.some(refusalOf));
        const node: Coming = { pool: choice.pool, admits, pods: [] };
        opened.set(pod, { choice, pods: node.pods });
        return imagine(node);
      },
    },
  );
  for (const [{ candidate }, template] of placed) templates.get(template)?.pods.push(candidate);
  const rest = unplaced.map(({ candidate }) => candidate);
  return {
    wanted: [...opened.values()].filter((order) => order.pods.length > 0),
    leftOver: rest.filter((pod) => !opened.has(pod)),
    crowdedOut: rest.filter((pod) => opened.has(pod)),
  };
}

/** The shapes that a node may yet serve, because one has room, is starting, or is expected from the autoscaler. */
function undecidedShapes(
  housed: readonly Candidate[],
  inUse: readonly Coming[],
  { declines }: Situation,
): Set<string> {
  const expected = inUse.filter(
    ({ placeholder }) => !placeholder || (placeholder.node === undefined && !declines.has(placeholder.uid)),
  );
  const pods = [...housed, ...expected.flatMap(({ pods }) => pods)];
  return new Set(pods.map(({ shape }) => shape));
}

/** Notes how a pending placeholder is faring, and tells its pods. */
function follow(
  { pods, pool, placeholder }: Coming,
  { survey, declines, attempts, patience }: Situation,
): notices.Notice[] {
  if (!placeholder || placeholder.node !== undefined) return [];
  const decline = declines.get(placeholder.uid);
  const isOverdue = patience.hasLasted(`is pending ${placeholder.uid}`, OVERDUE_MS);
  return pods.map((pod) => {
    attempts.noteWaiting(pod, pool, survey, decline !== undefined);
    if (decline !== undefined) return notices.declined(pod, pool, decline);
    return isOverdue ? notices.overdue(pod, pool, placeholder) : notices.ordered(pod, pool, placeholder);
  });
}

function repeatOf({ pods, pool, placeholder }: Coming): Order | [] {
  const choice = pods[0]?.choices.find((each) => each.pool === pool);
  return choice && placeholder?.node !== undefined ? { choice, pods, isRepeat: true } : [];
}

/** Returns the pods that the existing nodes will not take. Those that are the hardest to place come first. */
function withoutRoom(simulation: GateSimulation, { survey, attempts, patience }: Situation): Candidate[] {
  const isChoosy = ({ choices }: Candidate): number => Number(Boolean(choices[0]?.key));
  const pods = survey.pods.toSorted(
    (a, b) =>
      isChoosy(b) - isChoosy(a) ||
      compareBytes(sum(b.volumes), sum(a.volumes)) ||
      compareNames(a.shape, b.shape) ||
      b.priority - a.priority,
  );
  const poolNodes = survey.pools.flatMap(({ nodes }) => nodes);
  const newNodes = new Set(poolNodes.filter(({ isNew }) => isNew).map(({ name }) => name));
  const nodesByPod = new Map<Candidate, readonly NodeInfo[]>();
  for (const alike of groupBy(pods, ({ shape }) => shape).values()) {
    const hasWaited = ({ uid, roomyNodes }: Candidate): boolean =>
      roomyNodes.length > 0 && patience.hasLasted(`room for ${uid}`, PASSED_OVER_MS);
    const hasWaitedNow = alike.filter(hasWaited).length > 0;
    if (hasWaitedNow) attempts.notePassedOver(alike[0]);
    const isPassedOver = hasWaitedNow || attempts.of(alike[0])?.isPassedOver;
    for (const roomyNodes of new Set(alike.map((pod) => pod.roomyNodes))) {
      // What has kept the pod off the other nodes may not hold for a new one, so the scheduler gets its time for each.
      const untried = roomyNodes.filter(
        ({ name }) =>
          newNodes.has(name) && !patience.hasLasted(`room for ${alike[0].shape} on ${name}`, PASSED_OVER_MS),
      );
      for (const pod of alike)
        if (pod.roomyNodes === roomyNodes) nodesByPod.set(pod, isPassedOver ? untried : roomyNodes);
    }
  }
  return pack(pods, simulation, { nodesFor: (pod) => nodesByPod.get(pod) ?? [] }).unplaced;
}
