// Whether a pod's new volumes fit on a node together. kube-scheduler checks each PVC alone, and the placement gate adds
// them up.
import { gateRefusalOf, isGateOff } from '../../storage/gate-marks.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { shortfallOf } from '../../scheduling/room.ts';
import { poolOf } from '../../storage/storage-class.ts';
import type { GateStatus } from '../gate.ts';
import { MemoByObject } from '../memo.ts';
import type { ObjectInfo } from '../sources.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { type ExcludedNodes, type FilteredNodes, without } from './constraints.ts';
import { judgeTogether, type Placement, type RequestOnNode } from './placement.ts';
import type { ClaimRequest, Question } from './question.ts';
import { passes } from './verdict.ts';

export interface Shortage {
  /** The PVCs that draw on the same space. */
  requests: ClaimRequest[];
  needed: bigint;
  shortBy: bigint;
  /** The StorageClass of these PVCs that shows the most room. `object` is its capacity object for the node. */
  className: string;
  object: ObjectInfo | undefined;
}

// Pods with equal PVCs and constraints share their set of open nodes, and so they share these results.
const filtered = new MemoByObject<FilteredNodes>();
const leastShort = new MemoByObject<NodeInfo | undefined>();

/** `claims` are the verdicts on one pod's PVCs for one node. Only PVCs that would get a new volume there count. */
export function shortageOn(
  claims: readonly RequestOnNode[],
  { classes }: ClusterSnapshot,
): Shortage | undefined {
  const volumes = claims.flatMap(({ request, verdict }) => {
    const { className, bytes } = request;
    const storageClass = classes.get(className);
    const free = verdict.best?.capacity ?? (passes(verdict) ? undefined : 0n);
    return verdict.best
      ? {
          pool: storageClass ? poolOf(storageClass) : className,
          className,
          bytes,
          free,
          request,
          object: verdict.best,
        }
      : [];
  });
  const shortfall = shortfallOf(volumes);
  if (!shortfall) return undefined;
  const { needed, roomiest } = shortfall;
  const { className, object, free = 0n } = roomiest;
  return {
    requests: shortfall.volumes.map(({ request }) => request),
    needed,
    shortBy: needed - free,
    className,
    object,
  };
}

/** The gate judges a PVC only at the moment when it gets its node, and only if its StorageClass has not opted out. */
export function gateShortageOn(
  claims: readonly RequestOnNode[],
  cluster: ClusterSnapshot,
): Shortage | undefined {
  return shortageOn(
    claims.filter(
      ({ request }) =>
        request.selectedNode === undefined && !isGateOff(cluster.classes.get(request.className)?.annotations),
    ),
    cluster,
  );
}

/** If the user may not read the gate's objects, its refusal on the pod shows that it enforces. */
export function isGated({ pod }: Question, gate: GateStatus | null): boolean {
  if (pod?.spec?.nodeName) return false;
  return gate?.state === 'enforcing' || (gate?.state === 'unknown' && Boolean(pod && gateRefusalOf(pod)));
}

/** Takes away the nodes that an enforcing gate would refuse. */
export function withGate(placement: Placement, cluster: ClusterSnapshot): Placement {
  const judge = judgeTogether(placement.requestsWithRules);
  const { open, excluded } = filtered.get(placement.open, '', () =>
    without(
      placement,
      (node) => gateShortageOn(judge(node), cluster) && { reason: 'refused-by-gate', detail: '' },
    ),
  );
  return { ...placement, open, excluded };
}

export function nodeWithLeastShortage(
  refused: ExcludedNodes,
  { requestsWithRules }: Placement,
  cluster: ClusterSnapshot,
): NodeInfo | undefined {
  return leastShort.get(refused, '', () => {
    const judge = judgeTogether(requestsWithRules);
    const all = Array.from(refused.nodes(), (node) => ({
      node,
      shortBy: gateShortageOn(judge(node), cluster)?.shortBy ?? 0n,
    }));
    return all.reduce((a, b) => (b.shortBy < a.shortBy ? b : a)).node;
  });
}
