// What may go wrong although the scheduler sees nothing wrong, and what else is worth knowing.
import { type NodeInfo, blockingTaintOf } from '../../scheduling/nodes.ts';
import { MemoByObject } from '../memo.ts';
import { describeMisplacedSettings } from '../settings.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { expansionOf, isShort } from './expansion.ts';
import {
  hasSelectedNode,
  judgeTogether,
  type Placement,
  type RequestOnNode,
  type RequestWithRule,
} from './placement.ts';
import type { ClaimRequest } from './question.ts';
import { shortageOn } from './together.ts';
import { type Basis, passes, provisioningRule } from './verdict.ts';

export interface Warning {
  code:
    | 'not-together'
    | 'maximum-above-capacity'
    | 'source-on-full-node'
    | 'expansion-short'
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

// Pods with equal PVCs and constraints share their set of open nodes, and so they share these warnings.
const byOpenNodes = new MemoByObject<Warning[]>();

export function warningsOf(placement: Placement, cluster: ClusterSnapshot): Warning[] {
  const { pod, requestsWithRules, withRoom, open, excluded } = placement;
  const nodeName = pod?.spec?.nodeName;
  const claimsWhere = (holds: (requestWithRule: RequestWithRule) => boolean): string[] =>
    requestsWithRules.filter(holds).flatMap(({ request }) => request.name ?? []);
  const withRoomIf = (holds: boolean): string[] => (holds ? Array.from(withRoom, ({ name }) => name) : []);
  const isSelectedAway = excluded.every(
    ({ reason }) => reason === 'node-selector' || reason === 'node-affinity',
  );
  const hasFailed = (requestWithRule: RequestWithRule): boolean =>
    requestWithRule.request.isProvisioningFailing === true ||
    (hasSelectedNode(requestWithRule) && requestWithRule.request.lastWarning !== undefined);

  const warnings: Warning[] = [
    ...nodeWarningsOf(placement, cluster),
    {
      code: 'source-on-full-node',
      subjects: requestsWithRules.flatMap(({ request }) => fullSourceNodes(request, cluster)),
    },
    {
      code: 'expansion-short',
      subjects: claimsWhere(({ request }) => isShort(expansionOf(request, cluster))),
    },
    { code: 'provisioning-fails', subjects: claimsWhere(hasFailed) },
    { code: 'misplaced-annotation', subjects: objectsWithSettings(placement) },
    {
      code: 'nodes-tainted',
      subjects: withRoomIf(!pod && [...withRoom].every((node) => blockingTaintOf(node, []))),
    },
    { code: 'waits-for-binding', subjects: claimsWhere(({ rule }) => BINDS_FIRST.includes(rule.basis)) },
    { code: 'pod-excludes-nodes', subjects: withRoomIf(open.size === 0 && isSelectedAway) },
    { code: 'already-scheduled', subjects: nodeName ? [nodeName] : [] },
  ];
  return warnings.filter(({ subjects }) => subjects.length > 0);
}

/** Names the open nodes on which the scheduler sees enough room although there is too little. */
export function nodeWarningsOf(
  { pod, requestsWithRules, open }: Placement,
  cluster: ClusterSnapshot,
): Warning[] {
  const nodeName = pod?.spec?.nodeName;
  return byOpenNodes.get(open, nodeName ?? '', () => {
    const judge = judgeTogether(requestsWithRules);
    const [notTogether, aboveCapacity]: [string[], string[]] = [[], []];
    const pinned = cluster.nodes.named(nodeName ?? '');
    for (const node of nodeName ? [pinned] : open) {
      if (!node || !open.has(node)) continue;
      const claims = judge(node).filter(({ verdict }) => verdict.reason === 'has-room');
      if (claims.length > 1 && (shortageOn(claims, cluster)?.requests.length ?? 0) > 1)
        notTogether.push(node.name);
      if (claims.some(exceedsCapacity)) aboveCapacity.push(node.name);
    }
    return [
      { code: 'not-together', subjects: notTogether },
      { code: 'maximum-above-capacity', subjects: aboveCapacity },
    ];
  });
}

function exceedsCapacity({ request, verdict }: RequestOnNode): boolean {
  return (verdict.best?.capacity ?? request.bytes) < request.bytes;
}

/** The nodes that reach the PVC's source, if none of them has room for the PVC. */
function fullSourceNodes(request: ClaimRequest, cluster: ClusterSnapshot): string[] {
  if (!request.source) return [];
  const nodes = [...cluster.nodes.reaching(request.source)];
  const rule = provisioningRule(request, cluster);
  const hasRoom = (node: NodeInfo): boolean => passes(rule.judge(node, []));
  return nodes.some(hasRoom) ? [] : nodes.map(({ name }) => name);
}

function objectsWithSettings({ pod, requests }: Placement): string[] {
  const objects = [
    { kind: 'pod', object: pod },
    ...requests.map(({ claim }) => ({ kind: 'pvc', object: claim })),
  ];
  return objects.flatMap(({ kind, object }) =>
    object && describeMisplacedSettings(kind, object.metadata).length > 0
      ? `${kind}/${object.metadata.name}`
      : [],
  );
}
