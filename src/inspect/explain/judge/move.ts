// Tries the one remedy that cannot be undone: to give up a pod's local volumes, so that it can start on another node.
import type { Exclusion } from '../../../scheduling/exclusion.ts';
import type { UncheckedRule } from '../../../scheduling/filter.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import type { Simulation } from '../../../scheduling/simulation.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { Memo, MemoByObject } from '../../memo.ts';
import type { ObjectInfo } from '../../sources.ts';
import { isBesideSource, recreated } from '../read/question.ts';
import type { JudgedClaim } from './claim-rules.ts';
import { doubtAbout } from './doubt.ts';
import {
  filterForClaim,
  pendingOf,
  type Placement,
  type PodFilter,
  type PreparedQuestion,
} from './placement.ts';
import { lastRefusalOf } from './refusal.ts';

export type Unchecked =
  | UncheckedRule
  | 'pod'
  | 'scheduler-reasons'
  | 'preemption'
  | 'new-volumes'
  | 'sources'
  | 'old-numbers'
  | 'admission';

export type Move =
  /** `lost` are the bound PVCs to re-create, and `headed` those that are waiting for a volume on another node. */
  | { outcome: 'fits'; node: NodeInfo; lost: JudgedClaim[]; headed: JudgedClaim[] }
  /** It counts the other nodes by the first thing that speaks against each. */
  | { outcome: 'no-node'; refusals: Map<Exclusion['reason'] | 'room', number> }
  | { outcome: 'shared'; claim: JudgedClaim; user: string }
  | { outcome: 'unchecked'; rules: readonly Unchecked[] };

const moves = new MemoByObject<Move | undefined>();
/** Each pod that has been advised to move is placed here, so that no two are promised the same room. */
const promises = new MemoByObject<Simulation<ObjectInfo>>();

/** What may keep the pod off a node although the filter passes it. */
export function uncheckedFor({ pod, model, filter, claims, hasAdmissionRules }: Placement): Unchecked[] {
  if (!pod || !model) return [];
  const rules: Unchecked[] = [...filter.unchecked];
  if (claims.some(({ isGuess }) => isGuess) && !rules.includes('claims')) rules.push('claims');
  if (hasAdmissionRules) rules.push('admission');
  return lastRefusalOf(pod)?.hasUnknownReason ? [...rules, 'scheduler-reasons'] : rules;
}

/** Returns undefined if no volume ties the pod down. */
export function moveOf(placement: Placement, diagnosis: Diagnosis): Move | undefined {
  const { pod, claims, placer } = placement;
  if (!claims.some(({ isLocal }) => isLocal) || pod?.spec?.nodeName) return undefined;
  if (!pod) return { outcome: 'unchecked', rules: ['pod'] };
  return moves.get(placer, pod.metadata.uid, () => tryMove(placement, diagnosis));
}

function tryMove(placement: Placement, diagnosis: Diagnosis): Move | undefined {
  const { claims, cluster, placer } = placement;
  const simulation = promises.get(placer, '', () => placer.simulation.fork());
  const ties = claims.filter(({ isLocal, headedFor }) => isLocal === true || headedFor);
  const tieFilters = ties.map((claim) => filterForClaim(claim, placement));
  const trials = new Memo<{ subject: PreparedQuestion; filter: PodFilter }>();
  const refusals = new Map<Exclusion['reason'] | 'room', number>();
  let doubts: Unchecked[] | undefined;
  let best: { node: NodeInfo; anew: JudgedClaim[]; subject: PreparedQuestion } | undefined;

  for (const node of cluster.nodesByRoom(ties[0]?.className ?? '')) {
    const anew = ties.filter(({ headedFor }, index) =>
      headedFor ? headedFor !== node.name : !tieFilters[index]?.statusOn(node).fits,
    );
    if (!anew.some(({ isLocal }) => isLocal) || anew.length >= (best?.anew.length ?? Infinity)) continue;
    const { subject, filter } = trials.get(anew.map(({ key }) => key).join(), () => {
      const requests = placement.requests.map((request) =>
        anew.some(({ claim }) => claim === request.claim) ? recreated(request, cluster) : request,
      );
      const changed = placer.subjectOf({ ...placement, requests });
      return { subject: changed, filter: simulation.filterFor(pendingOf(changed)) };
    });
    if (subject.claims.some(({ binding }) => binding.state === 'blocked'))
      return { outcome: 'unchecked', rules: ['new-volumes'] };
    const status = filter.statusOn(node);
    if (!status.fits || status.shortage || !claims.every((claim) => isBesideSource(claim, node, cluster))) {
      const reason = (!status.fits && status.exclusion?.reason) || 'room';
      refusals.set(reason, (refusals.get(reason) ?? 0) + 1);
      continue;
    }
    const here = doubtsOn(node, filter, diagnosis);
    if (here.length > 0) doubts ??= here;
    else best = { node, anew, subject };
    if (best?.anew.length === 1) break;
  }

  if (!best && !doubts) return refusals.size > 0 ? { outcome: 'no-node', refusals } : undefined;
  const rules = [...uncheckedFor(placement), ...uncheckedOfMove(placement), ...(best ? [] : (doubts ?? []))];
  if (!best || rules.length > 0) return { outcome: 'unchecked', rules };
  for (const claim of best.anew) {
    const user = [...placer.residents.users.get(claim.key)].find(
      ({ uid }) => uid !== placement.pod?.metadata.uid,
    );
    if (user) return { outcome: 'shared', claim, user: user.name };
  }
  simulation.assume(pendingOf(best.subject), best.node);
  const [lost, headed] = [
    best.anew.filter(({ isLocal }) => isLocal),
    best.anew.filter(({ isLocal }) => !isLocal),
  ];
  return { outcome: 'fits', node: best.node, lost, headed };
}

function uncheckedOfMove({ pod, claims }: Placement): Unchecked[] {
  // If it is unknown where a PVC's data is to come from, that may be the very volume or node that would be given up.
  const isSourceUnknown = ({ arrival, source }: JudgedClaim): boolean =>
    arrival !== 'named' && arrival !== 'empty' && !source?.volume;
  return [
    ...(claims.some(isSourceUnknown) ? (['sources'] as const) : []),
    ...(pod?.status?.nominatedNodeName && !claims.some(({ headedFor }) => headedFor)
      ? (['preemption'] as const)
      : []),
  ];
}

/** Without a current number, nothing says that the node has room. */
export function doubtsOn(node: NodeInfo, filter: PodFilter, diagnosis: Diagnosis): Unchecked[] {
  const made = filter
    .verdictsOn(node)
    .filter(({ claim, volume }) => claim.binding.state === 'unbound' && !volume);
  if (made.some(({ reason }) => reason !== 'has-room')) return ['new-volumes'];
  return made.some(({ claim }) => doubtAbout(node, claim.className, diagnosis)) ? ['old-numbers'] : [];
}
