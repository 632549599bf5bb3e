// Decides which nodes to order and which orders to withdraw. It makes no request and changes nothing that it is given.
//
// An order does not belong to a pod. In each round the waiting pods are packed anew, so it makes no difference if the gate
// has restarted, or if a pod has been replaced.
import { groupBy } from '../../basics/multimap.ts';
import { type Attempts, type OrderOutcome, recordOutcomes, reviewAttempts } from './attempts.ts';
import * as notices from './notices.ts';
import { type AwaitedNode, type Order, packOntoExistingNodes, packOntoNewNodes } from './packing.ts';
import type { Placeholder } from './placeholder.ts';
import { priorityFor } from './priority.ts';
import { declineOf, isOutrankedBy, type Situation } from './situation.ts';
import type { Candidate } from './survey.ts';
import { isCertainToFit, simulationOf } from './templates.ts';
import type { Fact, Observation, Timers } from './timers.ts';
import { unneededPlaceholders } from './upcoming.ts';

export interface OrderPlan {
  withdrawals: Placeholder[];
  orders: Order[];
  /** The pods for which a node is on its way. */
  provided: Candidate[];
  notices: notices.Notice[];
  /** These two are for the next round. */
  attempts: Attempts;
  timers: Timers;
}

/** What the steps of one round have decided. */
interface Decisions {
  passedOver: readonly Candidate[];
  /** The pods that existing nodes will take. */
  placed: readonly Candidate[];
  awaited: readonly AwaitedNode[];
  orders: readonly Order[];
  putOff: readonly Order[];
  unserved: readonly Candidate[];
  crowdedOut: readonly Candidate[];
}

export function planOrders(given: Situation): OrderPlan {
  const { survey, timers, placeholders, answers } = given;
  const confirmed = <Item extends { uid: string }>(fact: Fact, items: readonly Item[]): Item[] =>
    items.filter(({ uid }) => timers.hasLasted(fact, uid));

  // 1. See what has come of the earlier orders.
  const review = reviewAttempts(given.attempts, survey, timers);
  const situation = { ...given, attempts: review.attempts };

  // 2. Pack the pods.
  const simulation = simulationOf(survey.cluster);
  const existing = packOntoExistingNodes(simulation, situation);
  const eligible = existing.unplaced.filter(({ shape }) => review.attempts.get(shape)?.failure === undefined);
  const { awaited, wanted, leftOver, crowdedOut } = packOntoNewNodes(eligible, simulation, situation);

  // 3. Find the placeholders that no pod needs.
  const unneeded = unneededPlaceholders(situation, {
    upcoming: awaited,
    orders: wanted.map(({ choice }) => choice),
    untriedNodes: existing.untriedNodes,
  });
  const withdrawals = confirmed('placeholderIsUnneeded', unneeded);

  // 4. Choose among the orders that are certain.
  const certain = [...awaited.flatMap(repeatOf), ...wanted].filter(({ choice, pods }) =>
    pods.every((pod) => isCertainToFit(pod.onNewNode, choice.pool, survey.cluster)),
  );
  const due = certain.filter(({ pods }) => confirmed('podNeedsNode', pods).length > 0);
  const { orders, displaced } = withinLimit(due, withdrawals, situation);

  // 5. Record it all, and tell the pods.
  const decisions: Decisions = {
    ...existing,
    awaited,
    orders,
    putOff: due.filter((order) => !orders.includes(order)),
    unserved: confirmed('podGetsNoNode', leftOver),
    crowdedOut: confirmed('podIsCrowdedOut', crowdedOut),
  };
  const attempts = recordOutcomes(review.attempts, outcomesOf(decisions, situation), survey);
  const pending = placeholders.filter(({ node }) => node === undefined);
  return {
    withdrawals: [...withdrawals, ...displaced],
    orders,
    provided: podsOf(awaited),
    notices: noticesOf(decisions, existing.unplaced, { ...situation, attempts }),
    attempts,
    timers: timers.runningFor([
      ...review.observations,
      ...existing.observations,
      observed('podNeedsNode', podsOf(certain)),
      observed('podGetsNoNode', leftOver),
      observed('podIsCrowdedOut', crowdedOut),
      observed('placeholderIsUnneeded', unneeded),
      observed('placeholderIsPending', pending),
      observed(
        'placeholderIsUnanswered',
        pending.filter(({ uid }) => !answers.has(uid)),
      ),
    ]),
  };
}

function observed(fact: Fact, items: readonly { uid: string }[]): Observation {
  return [fact, items.map(({ uid }) => uid)];
}

function podsOf(nodes: readonly { pods: readonly Candidate[] }[]): Candidate[] {
  return nodes.flatMap(({ pods }) => pods);
}

function repeatOf({ pods, pool, placeholder }: AwaitedNode): Order | [] {
  const choice = pods[0]?.choices.find((each) => each.pool === pool);
  return choice && placeholder?.node !== undefined ? { choice, pods, isRepeat: true } : [];
}

/**
 * Returns the orders that the limit allows, by priority. An ignored placeholder gives way to an order of a higher priority,
 * and a declined one to the orders of other pools. Each pool keeps one of those, which shows that it is stuck, so that two
 * such pools do not displace each other for ever.
 */
function withinLimit(
  due: readonly Order[],
  withdrawals: readonly Placeholder[],
  situation: Situation,
): { orders: Order[]; displaced: Placeholder[] } {
  const { placeholders, maxPlaceholders, refusalOf } = situation;
  const pending = placeholders.filter((each) => each.node === undefined && !withdrawals.includes(each));
  const declined = groupBy(
    pending.filter((each) => declineOf(each, situation) !== undefined),
    ({ nodePool }) => nodePool,
  );
  const spare = [...declined.values()].flatMap((group) => group.slice(1));
  const isStuck = ({ choice }: Order): number => Number(declined.has(choice.pool.name));
  const queue = due
    .filter(({ choice }) => refusalOf(choice) === undefined)
    .sort((a, b) => isStuck(a) - isStuck(b) || priorityFor(b.pods) - priorityFor(a.pods));

  const orders = queue.splice(0, Math.max(0, maxPlaceholders - pending.length));
  const displaced: Placeholder[] = [];
  for (const order of queue.filter((each) => !isStuck(each))) {
    const outranked = pending.filter((each) => isOutrankedBy(priorityFor(order.pods), each, situation));
    const victim = [...spare, ...outranked].find((each) => !displaced.includes(each));
    if (!victim) break;
    displaced.push(victim);
    orders.push(order);
  }
  return { orders, displaced };
}

function outcomesOf(
  { passedOver, placed, awaited, orders, putOff, unserved }: Decisions,
  situation: Situation,
): OrderOutcome[] {
  const shapesOf = (pods: readonly Candidate[]): Set<string> => new Set(pods.map(({ shape }) => shape));
  const isExpected = ({ placeholder }: AwaitedNode): boolean =>
    !placeholder || (placeholder.node === undefined && declineOf(placeholder, situation) === undefined);
  const newOrders = orders.filter(({ isRepeat }) => !isRepeat);
  const provided = shapesOf(podsOf(awaited));
  // A node may yet serve these, because one has room, is starting, or is expected from the autoscaler.
  const undecided = shapesOf([...placed, ...podsOf(awaited.filter(isExpected)), ...podsOf(newOrders)]);
  return [
    ...passedOver.map((pod): OrderOutcome => ({ kind: 'passed-over', pod })),
    ...podsOf(putOff)
      .filter(({ shape }) => !provided.has(shape))
      .map((pod): OrderOutcome => ({ kind: 'put-off', pod })),
    ...newOrders.flatMap(({ choice: { pool }, pods }) =>
      pods.map((pod): OrderOutcome => ({ kind: 'ordered', pod, pool })),
    ),
    ...unserved
      .filter(({ shape }) => situation.attempts.get(shape)?.hasArrived && !undecided.has(shape))
      .map((pod): OrderOutcome => ({ kind: 'failed', pod, failure: notices.causeOfFailure(pod) })),
    ...awaited.flatMap(({ placeholder, pool, pods }) => {
      if (!placeholder || placeholder.node !== undefined) return [];
      const isDeclined = declineOf(placeholder, situation) !== undefined;
      return pods.map((pod): OrderOutcome => ({ kind: 'waiting', pod, pool, isDeclined }));
    }),
  ];
}

function noticesOf(
  { awaited, putOff, unserved, crowdedOut }: Decisions,
  unplaced: readonly Candidate[],
  situation: Situation,
): notices.Notice[] {
  const { autoscaler, attempts, timers, maxPlaceholders, refusalOf } = situation;
  const progressOf = ({ placeholder, pods }: AwaitedNode): notices.Notice[] => {
    if (!placeholder || placeholder.node !== undefined) return [];
    const decline = declineOf(placeholder, situation);
    if (decline !== undefined)
      return pods.map((pod) => notices.declined(pod, placeholder, autoscaler, decline));
    const isOverdue = timers.hasLasted('placeholderIsPending', placeholder.uid);
    return pods.map((pod) => (isOverdue ? notices.overdue : notices.ordered)(pod, placeholder, autoscaler));
  };
  return [
    ...awaited.flatMap(progressOf),
    ...putOff.flatMap(({ choice, pods }) => {
      const refusal = refusalOf(choice);
      return pods.map((pod) =>
        refusal ? notices.refused(pod, refusal) : notices.overLimit(pod, maxPlaceholders),
      );
    }),
    ...crowdedOut.map(notices.crowdedOut),
    ...unserved.filter(({ shape }) => !attempts.get(shape)?.hasArrived).map(notices.noSuitablePool),
    ...unplaced.flatMap((pod) => {
      const failure = attempts.get(pod.shape)?.failure;
      return failure === undefined ? [] : notices.didNotHelp(pod, failure);
    }),
  ];
}
