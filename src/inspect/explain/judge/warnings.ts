// What may go wrong although the scheduler sees nothing wrong, and what else is worth knowing.
import { blockingTaintOf, type NodeInfo } from '../../../scheduling/nodes.ts';
import { gateRefusalOf } from '../../../storage/gate-marks.ts';
import { describeMisplacedSettings } from '../../annotation-names.ts';
import { isShort } from '../../expansions.ts';
import type { Basis, JudgedClaim } from './claim-rules.ts';
import { admitsClaim, type Placement } from './placement.ts';

/** This is part of the JSON output. */
export interface Warning {
  code:
    | 'not-together'
    | 'maximum-above-capacity'
    | 'gate-stepped-aside'
    | 'source-on-full-node'
    | 'expansion-short'
    | 'expansion-fails'
    | 'provisioning-fails'
    | 'misplaced-annotation'
    | 'nodes-tainted'
    | 'waits-for-binding'
    | 'pod-excludes-nodes'
    | 'already-scheduled';
  /** The nodes or PVCs that it is about. */
  subjects: string[];
}

/** In these cases, a PVC gets its volume before its pod gets a node. */
const BINDS_FIRST: Basis[] = ['pre-bound', 'immediate-binding', 'no-class'];

export function warningsOf(placement: Placement): Warning[] {
  const {
    pod,
    claims,
    withRoom,
    open,
    excluded,
    notTogether,
    aboveCapacity,
    hasGateSteppedAside = false,
  } = placement;
  const names = (nodes: readonly NodeInfo[]): string[] => nodes.map(({ name }) => name);
  const claimsWhere = (holds: (claim: JudgedClaim) => unknown): string[] =>
    claims.filter(holds).flatMap(({ name }) => name ?? []);
  const withRoomIf = (holds: boolean): string[] => (holds ? names(withRoom) : []);
  const misplaced = [
    { kind: 'pod', object: pod },
    ...claims.map(({ claim }) => ({ kind: 'pvc', object: claim })),
  ];

  const warnings: [Warning['code'], string[]][] = [
    ['not-together', names(notTogether)],
    ['maximum-above-capacity', names(aboveCapacity)],
    ['gate-stepped-aside', claimsWhere(({ basis }) => hasGateSteppedAside && basis !== 'bound')],
    ['source-on-full-node', claims.flatMap((claim) => fullSourceNodes(claim, placement))],
    ['expansion-short', claimsWhere(({ expansion }) => isShort(expansion))],
    [
      'expansion-fails',
      claimsWhere(({ expansion, expansionFailure }) => !isShort(expansion) && expansionFailure),
    ],
    [
      'provisioning-fails',
      claimsWhere(
        (claim) =>
          claim.arrival !== 'selector' &&
          (claim.isProvisioningFailing || (claim.headedFor && claim.lastWarning)),
      ),
    ],
    [
      'misplaced-annotation',
      misplaced.flatMap(({ kind, object }) =>
        object && describeMisplacedSettings(kind, object.metadata).length > 0
          ? `${kind}/${object.metadata.name}`
          : [],
      ),
    ],
    [
      'nodes-tainted',
      withRoomIf(
        !pod && withRoom.every((node) => node.spec?.unschedulable === true || blockingTaintOf(node, [])),
      ),
    ],
    ['waits-for-binding', claimsWhere(({ basis }) => BINDS_FIRST.includes(basis))],
    [
      'pod-excludes-nodes',
      withRoomIf(open.length === 0 && excluded.every(({ reason }) => reason.startsWith('node-'))),
    ],
    ['already-scheduled', pod?.spec?.nodeName ? [pod.spec.nodeName] : []],
  ];
  return warnings.flatMap(([code, subjects]) => (subjects.length > 0 ? { code, subjects } : []));
}

/** Whether a placement gate makes a difference to the answer, or would. */
export function concernsGate(placement: Placement): boolean {
  const { pod, claims, excluded, notTogether, aboveCapacity } = placement;
  return (
    Boolean(pod && gateRefusalOf(pod)) ||
    claims.some(({ reliesOnGate }) => reliesOnGate) ||
    excluded.some(({ reason }) => reason === 'refused-by-gate') ||
    notTogether.length + aboveCapacity.length > 0
  );
}

/** The nodes that reach the PVC's source, if none of them has room for the PVC. */
export function fullSourceNodes(
  { source, className, bytes, arrival }: JudgedClaim,
  placement: Placement,
): string[] {
  if (!source?.volume) return [];
  const nodes = [...placement.cluster.nodes.reaching(source.volume)];
  const [copy] = placement.placer.subjectOf({
    ...placement,
    requests: [{ className, bytes, arrival }],
  }).claims;
  return nodes.some((node) => copy && admitsClaim(node, copy, placement))
    ? []
    : nodes.map(({ name }) => name);
}
