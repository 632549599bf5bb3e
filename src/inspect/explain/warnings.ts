// What may go wrong although the scheduler sees nothing wrong, and what else is worth knowing.
import { groupBy } from '../../basics/multimap.ts';
import { type NodeInfo, repulsionOf } from '../../scheduling/nodes.ts';
import { poolOf, shortfallOf } from '../../scheduling/room.ts';
import { hasSelectedNode } from './cause.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { expansionOf, isShort } from './expansion.ts';
import { type RequestWithRule, type RequestOnNode, judgeTogether, type Placement } from './placement.ts';
import type { ClaimRequest } from './question.ts';
import { nodesReaching } from './reach.ts';
import { type Basis, passes, provisioningRule } from './verdict.ts';

export interface Warning {
  code:
    | 'not-together'
    | 'maximum-above-capacity'
    | 'source-on-full-node'
    | 'expansion-short'
    | 'provisioning-fails'
    | 'nodes-tainted'
    | 'waits-for-binding'
    | 'pod-excludes-nodes'
    | 'already-scheduled';
  /** The nodes or claims that it is about. */
  subjects: string[];
}

/** With these, a claim gets its volume before its pod gets a node. */
const BINDS_FIRST: Basis[] = ['pre-bound', 'immediate-binding', 'no-class'];

export function warningsOf(placement: Placement, cluster: ClusterSnapshot): Warning[] {
  const { pod, demands, withRoom, open, excluded } = placement;
  const nodeName = pod?.spec?.nodeName;
  const judge = judgeTogether(demands);
  const provisioned = [...open]
    .filter(({ name }) => name === (nodeName ?? name))
    .map((node) => ({ node, claims: judge(node).filter(({ verdict }) => verdict.reason === 'has-room') }));
  const nodesWhere = (holds: (claims: RequestOnNode[]) => boolean): string[] =>
    provisioned.filter(({ claims }) => holds(claims)).map(({ node }) => node.name);
  const claimsWhere = (holds: (demand: RequestWithRule) => boolean): string[] =>
    demands.filter(holds).flatMap(({ need }) => need.name ?? []);
  const withRoomIf = (holds: boolean): string[] => (holds ? Array.from(withRoom, ({ name }) => name) : []);
  const isSelectedAway = excluded.every(
    ({ reason }) => reason === 'node-selector' || reason === 'node-affinity',
  );

  const warnings: Warning[] = [
    { code: 'not-together', subjects: nodesWhere((claims) => overfill(claims, cluster)) },
    { code: 'maximum-above-capacity', subjects: nodesWhere((claims) => claims.some(exceedsCapacity)) },
    { code: 'source-on-full-node', subjects: demands.flatMap(({ need }) => fullSourceNodes(need, cluster)) },
    { code: 'expansion-short', subjects: claimsWhere(({ need }) => isShort(expansionOf(need, cluster))) },
    {
      code: 'provisioning-fails',
      subjects: claimsWhere((demand) => hasSelectedNode(demand) && demand.need.lastWarning !== undefined),
    },
    {
      code: 'nodes-tainted',
      subjects: withRoomIf(!pod && [...withRoom].every((node) => repulsionOf(node, []))),
    },
    { code: 'waits-for-binding', subjects: claimsWhere(({ rule }) => BINDS_FIRST.includes(rule.basis)) },
    { code: 'pod-excludes-nodes', subjects: withRoomIf(open.size === 0 && isSelectedAway) },
    { code: 'already-scheduled', subjects: nodeName ? [nodeName] : [] },
  ];
  return warnings.filter(({ subjects }) => subjects.length > 0);
}

// The scheduler checks each claim alone.
function overfill(claims: readonly RequestOnNode[], { classes }: ClusterSnapshot): boolean {
  const volumes = claims.map(({ need: { className, bytes }, verdict }) => {
    const storageClass = classes.get(className);
    return {
      pool: storageClass ? poolOf(storageClass) : className,
      className,
      bytes,
      free: verdict.best?.capacity,
    };
  });
  return [...groupBy(volumes, ({ pool }) => pool).values()].some(
    (ofPool) => ofPool.length > 1 && shortfallOf(ofPool),
  );
}

function exceedsCapacity({ need, verdict }: RequestOnNode): boolean {
  return (verdict.best?.capacity ?? need.bytes) < need.bytes;
}

/** The nodes that reach the claim's source, if none of them has room for the claim. */
function fullSourceNodes(need: ClaimRequest, cluster: ClusterSnapshot): string[] {
  if (!need.source) return [];
  const nodes = [...nodesReaching(need.source, cluster.nodes)];
  const rule = provisioningRule(need, cluster);
  const hasRoom = (node: NodeInfo): boolean => passes(rule.judge(node, []));
  return nodes.some(hasRoom) ? [] : nodes.map(({ name }) => name);
}
