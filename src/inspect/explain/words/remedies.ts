// The ways out for a pod that no node takes. Each comes from a plan that the filter has tried, and says so if it destroys
// data. Most of a pod's spec and of a pending PVC's spec cannot be changed, so many remedies say "re-create".
import { counted } from '../../../basics/units.ts';
import { controllerOf } from '../../../kube/resources.ts';
import { isPlaceable } from '../../../scheduling/filter.ts';
import { SELECTED_NODE } from '../../../storage/claim.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { capitalised, listed, listedInFull, listedNodes } from '../../prose.ts';
import { doubtAbout } from '../judge/doubt.ts';
import { nodesAdmitting, type RoomGap } from '../judge/gap.ts';
import { idleVolumesFor } from '../judge/idle.ts';
import { type Move, moveOf } from '../judge/move.ts';
import { boundsOf, type Placement } from '../judge/placement.ts';
import * as plans from '../judge/plans.ts';
import type { ClaimRequest } from '../read/question.ts';
import { howToLift, ONLY_OWN_NODE, RULE_NAMES, UNCHECKED } from './exclusions.ts';
import {
  describeDeductions,
  nameOf,
  namesOf,
  oneOf,
  type Remedy,
  type RemedyChange,
  sentences,
} from './phrases.ts';
import { adviceFor, describeDoubt, describeIdle, mayDeleteOn } from './room-remedies.ts';

/** Every way out that keeps the PVCs' selected node. Its `remedy` is empty if there is none. */
export function waysOut(placement: Placement, diagnosis: Diagnosis): Remedy {
  const byRoom = roomRemedy(placement, diagnosis);
  const isDaemon = controllerOf(placement.pod?.metadata.ownerReferences)?.kind === 'DaemonSet';
  // A node that needs only room is a better way than one that needs room and more.
  const isOffered = (plan: plans.NodePlan): boolean =>
    !byRoom || (plan.gaps.length === 0 && !plans.isDrastic(plan, placement) && !isDaemon);
  const plan =
    byRoom && placement.excluded.length === 0 ? undefined : plans.planByAdmission(placement, diagnosis);
  const byAdmission = plan && isOffered(plan) ? admissionRemedy(plan, placement, diagnosis) : undefined;
  const isAside = byAdmission && byRoom && !byRoom.isDriverAbsent;
  return oneOf(
    byAdmission ?? (plan && isDaemon ? { remedy: ONLY_OWN_NODE } : undefined),
    isAside
      ? { remedy: `The pod could also run on ${byRoom.node}, if its volumes fitted there.` }
      : undefined,
    isAside || !byAdmission ? byRoom : undefined,
    { details: aboutImmediateBinding(placement) },
    moveRemedy(placement, diagnosis),
  );
}

/** Says how to get room on a node that the pod and its other PVCs can use. Returns undefined if there is no such node. */
export function roomRemedy(
  placement: Placement,
  diagnosis: Diagnosis,
): (Remedy & { node: string; isDriverAbsent: boolean }) | undefined {
  const plan = plans.planByRoom(placement, diagnosis);
  if (!plan) return undefined;
  const { node, gaps } = plan;
  const [doubt] = gaps.flatMap((gap) => describeDoubt(gap, diagnosis) ?? []);
  const about = { node: node.name, isDriverAbsent: gaps.some(({ isDriverAbsent }) => isDriverAbsent) };
  if (doubt && gaps.every(({ reason }) => reason === 'no-object')) return { ...about, remedy: doubt };

  const freeing = freeingRemedy(placement, diagnosis);
  const tooSmall = gaps.filter(({ reason }) => reason === 'too-small');
  return {
    ...about,
    ...oneOf(
      {
        remedy: doubt && `${doubt} If that is not enough:`,
        details: doubt ? [] : aboutOtherNumbers(plan, placement, diagnosis),
      },
      freeing,
      {
        details: gaps.flatMap(({ object }) => describeDeductions(object, `On ${node.name}`, diagnosis)),
        remedy: inSteps(gaps.map((gap) => adviceFor(gap, diagnosis))),
        plans: [{ node: node.name, changes: gaps.map(changeFor) }],
      },
      ...(freeing ? [] : tooSmall).map((gap) => ({
        remedy: describeIdle(node, idleVolumesFor(gap, placement), placement) || undefined,
      })),
    ),
  };
}

function freeingRemedy(placement: Placement, diagnosis: Diagnosis): Remedy | undefined {
  const plan = plans.planByFreeing(placement, diagnosis);
  if (!plan || !mayDeleteOn(plan.node, placement)) return undefined;
  const idle = plan.gaps.map((gap) => ({ gap, volumes: idleVolumesFor(gap, placement) }));
  const changes = idle.map(({ gap, volumes }): RemedyChange => ({
    action: 'delete-volumes',
    storageClass: gap.className,
    volumes: volumes.map(({ volume }) => volume.metadata.name),
  }));
  return {
    remedy: sentences(
      describeIdle(
        plan.node,
        idle.flatMap(({ volumes }) => volumes),
        placement,
      ),
      'That would make enough room. Otherwise:',
    ),
    plans: [{ node: plan.node.name, changes }],
  };
}

function admissionRemedy(
  { node, exclusions, gaps }: plans.NodePlan,
  placement: Placement,
  diagnosis: Diagnosis,
): Remedy {
  const steps = new Set([
    ...exclusions.map((exclusion) => howToLift(exclusion, node, placement)),
    ...gaps.map((gap) => adviceFor(gap, diagnosis)),
  ]);
  const lifts = exclusions.map((exclusion): RemedyChange => ({ action: 'lift', ...exclusion }));
  return {
    remedy: sentences(
      placement.withRoom.length === 0 && 'More room alone would not help.',
      inSteps([...steps]),
    ),
    plans: [{ node: node.name, changes: [...lifts, ...gaps.map(changeFor)] }],
  };
}

function inSteps(steps: readonly string[]): string {
  if (steps.length < 2) return steps.join('');
  return `It takes ${steps.length} changes. ${steps.map((step, index) => `(${index + 1}) ${step}`).join(' ')}`;
}

function changeFor({ reason, className, shortBy, claims }: RoomGap): RemedyChange {
  return { action: 'provide', reason, storageClass: className, bytes: shortBy, claims: namesOf(claims) };
}

/** A node whose number is in doubt may have more room than the one that the plan is for. */
function aboutOtherNumbers({ gaps }: plans.NodePlan, placement: Placement, diagnosis: Diagnosis): string[] {
  const { failures, stoppedPublishers } = diagnosis.facts;
  if (failures.length + stoppedPublishers.length === 0) return [];
  const names = [...(boundsOf(placement) ?? placement.cluster.nodes.all)]
    .filter((node) => gaps.some(({ className }) => doubtAbout(node, className, diagnosis)))
    .filter((node) => placement.filter.exclusionsOn(node).length === 0)
    .map(({ name }) => name);
  return names.length > 0
    ? [`The number for ${listed(names)} may be old or missing, as is quoted below.`]
    : [];
}

function aboutImmediateBinding({ claims, cluster }: Placement): string[] {
  const names = claims.flatMap(({ isLocal, className }) =>
    isLocal && cluster.classes.get(className)?.waitsForConsumer === false ? className : [],
  );
  return Array.from(
    new Set(names),
    (name) =>
      `The StorageClass ${name} has Immediate binding, so the volume was created without regard to where the pod can run. A StorageClass with volumeBindingMode: WaitForFirstConsumer prevents that for new PVCs.`,
  );
}

/** The advice to give up the pod's local volumes, or the reason why that is not advised. */
export function moveRemedy(placement: Placement, diagnosis: Diagnosis): Partial<Remedy> | undefined {
  const move = moveOf(placement, diagnosis);
  if (move?.outcome !== 'fits') return move && { details: [whyNotMove(move)] };
  const [node, ties] = [move.node.name, nameOf(...move.lost)];
  return {
    remedy: sentences(
      `Node ${node} has room for all of the pod's volumes, and the pod may run there. To move it, re-create ${ties} and the pod. Warning: the data in ${ties} is then lost.`,
      move.headed.length > 0 &&
        `Also re-create ${nameOf(...move.headed)}, or the pod cannot leave the selected node.`,
    ),
    plans: [{ node, changes: [{ action: 're-create', claims: namesOf([...move.lost, ...move.headed]) }] }],
  };
}

function whyNotMove(move: Exclude<Move, { outcome: 'fits' }>): string {
  switch (move.outcome) {
    case 'no-node':
      return `No other node can take the pod, even with new volumes: ${describeRefusals(move.refusals)}.`;
    case 'shared':
      return `Pod ${move.user} uses ${nameOf(move.claim)} too, so that cannot be given up for this pod alone.`;
    case 'unchecked':
      return `It is unknown whether another node could take the pod with new volumes, because explain could not check ${listedInFull(move.rules.map((rule) => UNCHECKED[rule]))}.`;
  }
}

/** Such as "anti-affinity rules out 11 nodes and a taint rules out 1 node". */
export function describeRefusals(counts: ReadonlyMap<keyof typeof RULE_NAMES, number>): string {
  const mostFirst = [...counts].sort(([, a], [, b]) => b - a);
  return listedInFull(
    mostFirst.map(([reason, count]) => `${RULE_NAMES[reason]} rules out ${counted(count, 'node')}`),
  );
}

/**
 * Advises removing the selected node from the pod's PVCs, if a node then takes the pod. `opening` is the start of a
 * sentence that ends with its verb, such as "Remove".
 */
export function chooseAgain(placement: Placement, opening: string): Remedy | undefined {
  const freed = plans.afterChoosingAgain(placement);
  const node = freed?.open.find((each) => isPlaceable(freed.filter.statusOn(each)));
  const headed = placement.claims.filter(({ headedFor }) => headedFor);
  if (!node || headed.length === 0) return undefined;
  const changes: RemedyChange[] = [{ action: 'choose-again', claims: namesOf(headed) }];
  return { ...unselect(headed, opening), plans: [{ node: node.name, changes }] };
}

export function unselect(requests: readonly ClaimRequest[], opening: string): Remedy {
  const quoted = (word: string): string =>
    /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  const namespace = quoted(requests[0]?.claim?.metadata.namespace ?? '');
  return {
    remedy: `${opening} the ${requests.length > 1 ? "PVCs'" : "PVC's"} selected-node annotation, so that the scheduler chooses again:`,
    command: `kubectl annotate pvc ${namesOf(requests).map(quoted).join(' ')} -n ${namespace} ${SELECTED_NODE}-`,
  };
}

/** Returns a clause such as "the volume of PVC data ties the pod to node a". Room anywhere else is then of no use. */
export function describeTie(placement: Placement): string | undefined {
  const [tightest] = placement.claims
    .flatMap((claim) => (claim.isLocal ? { claim, nodes: nodesAdmitting(claim, placement) } : []))
    .sort((a, b) => a.nodes.length - b.nodes.length);
  if (!tightest?.nodes.length) return undefined;
  return `the volume of ${nameOf(tightest.claim)} ties the pod to ${listedNodes(tightest.nodes)}`;
}

export function tieDetails(placement: Placement): Partial<Remedy> {
  const tie = describeTie(placement);
  return { details: tie ? [`${capitalised(tie)}.`] : [] };
}
