// What may go wrong although the scheduler sees nothing wrong, and what else is worth knowing.
import { blockingTaintOf } from '../../../scheduling/nodes.ts';
import { gateRefusalOf } from '../../../storage/gate-marks.ts';
import { describeMisplacedSettings } from '../../annotation-names.ts';
import { MemoByObject } from '../../memo.ts';
import { type Basis, type JudgedClaim, passes } from './claim-rules.ts';
import { type Placement, shortageOf } from './placement.ts';
import { isShort } from './progress.ts';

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

const byOpenNodes = new MemoByObject<{ notTogether: string[]; aboveCapacity: string[] }>();

export function warningsOf(placement: Placement): Warning[] {
  const { pod, claims, withRoom, open, excluded, hasGateSteppedAside = false } = placement;
  const { notTogether, aboveCapacity } = riskyNodesOf(placement);
  const claimsWhere = (holds: (claim: JudgedClaim) => unknown): string[] =>
    claims.filter(holds).flatMap(({ name }) => name ?? []);
  const withRoomIf = (holds: boolean): string[] => (holds ? Array.from(withRoom, ({ name }) => name) : []);
  const misplaced = [
    { kind: 'pod', object: pod },
    ...claims.map(({ claim }) => ({ kind: 'pvc', object: claim })),
  ];

  const warnings: [Warning['code'], string[]][] = [
    ['not-together', notTogether],
    ['maximum-above-capacity', aboveCapacity],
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
        !pod && [...withRoom].every((node) => node.spec?.unschedulable ?? blockingTaintOf(node, [])),
      ),
    ],
    ['waits-for-binding', claimsWhere(({ basis }) => BINDS_FIRST.includes(basis))],
    [
      'pod-excludes-nodes',
      withRoomIf(open.size === 0 && excluded.every(({ reason }) => reason.startsWith('node-'))),
    ],
    ['already-scheduled', pod?.spec?.nodeName ? [pod.spec.nodeName] : []],
  ];
  return warnings.flatMap(([code, subjects]) => (subjects.length > 0 ? { code, subjects } : []));
}

/** Names the open nodes on which the scheduler sees enough room although there is too little. */
export function riskyNodesOf(placement: Placement): { notTogether: string[]; aboveCapacity: string[] } {
  const { pod, open, cluster } = placement;
  const nodeName = pod?.spec?.nodeName;
  return byOpenNodes.get(open, nodeName ?? '', () => {
    const [notTogether, aboveCapacity]: [string[], string[]] = [[], []];
    for (const node of nodeName ? [cluster.nodes.named(nodeName)] : open) {
      if (!node || !open.has(node)) continue;
      const verdicts = placement.on(node);
      const shortage = shortageOf(verdicts, cluster);
      if (shortage && shortage.volumes.length > 1) notTogether.push(node.name);
      if (shortage && verdicts.some((verdict) => shortageOf([verdict], cluster)))
        aboveCapacity.push(node.name);
    }
    return { notTogether, aboveCapacity };
  });
}

/** Whether a placement gate makes a difference to the answer, or would. */
export function concernsGate(placement: Placement): boolean {
  const { pod, claims, excluded } = placement;
  return (
    Boolean(pod && gateRefusalOf(pod)) ||
    claims.some(({ reliesOnGate }) => reliesOnGate) ||
    excluded.some(({ reason }) => reason === 'refused-by-gate') ||
    Object.values(riskyNodesOf(placement)).some((nodes) => nodes.length > 0)
  );
}

/** The nodes that reach the PVC's source, if none of them has room for the PVC. */
export function fullSourceNodes(
  { source, className, bytes, arrival }: JudgedClaim,
  placement: Placement,
): string[] {
  if (!source?.volume) return [];
  const nodes = [...placement.cluster.nodes.reaching(source.volume)];
  const copy = placement.with([{ className, bytes, arrival }]);
  return nodes.some((node) => copy.on(node).every(passes)) ? [] : nodes.map(({ name }) => name);
}
