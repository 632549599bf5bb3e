// Works out what each node would offer without its volumes: the published number plus the volumes on the node.
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, sum } from '../../basics/units.ts';
import { labelValue, type Requirement } from '../../kube/selectors.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import { type KnownCapacity, type KnownNode, placementOf } from '../cluster/objects.ts';
import type { GateContext } from '../context.ts';
import { HOSTNAME } from './placeholder.ts';
import { type ClassRoom, type PoolNode, roomWhenEmpty } from './pools.ts';

export interface PoolNodes {
  nodes: PoolNode[];
  /** The labels that have another value on each node. */
  nodeKeys: Set<string>;
}

type Context = Pick<GateContext, 'cluster' | 'holds' | 'wallTime'>;

/** A driver that has not published by then is not expected to. */
const STARTUP_MS = 10 * 60_000;
const WIDE_KEY = /\/(zone|region)$/;

export function poolNodesOf(classNames: readonly string[], poolLabel: string, context: Context): PoolNodes {
  const { cluster, holds } = context;
  const volumesByNode = volumesOnNodes(context);
  const holdsByNode = groupBy(holds.table.all(), ({ node }) => node.name);
  const nodeKeys = new Set([HOSTNAME]);
  const singlesOut = (requirement: Requirement): boolean =>
    requirement.key !== poolLabel &&
    !WIDE_KEY.test(requirement.key) &&
    cluster.nodesMatching([requirement]).length === 1;

  const emptied = (object: KnownCapacity, { name }: KnownNode): ClassRoom => {
    const own = object.selector.filter(singlesOut);
    for (const { key } of own) nodeKeys.add(key);
    // Storage that nodes share does not grow with a new one, and the number of a thin pool does not fall.
    if (own.length === 0 || holds.allocations.of(object.className) === 'thin')
      return roomWhenEmpty(object, 0n);
    const underWay = holdsByNode.get(name)?.filter(({ doneAt, bytes }) => doneAt === undefined && bytes > 0n);
    const volumes = [...(volumesByNode.get(name) ?? []), ...(underWay ?? [])];
    const pool = cluster.poolOf(object.className);
    const used = sum(volumes.filter(({ className }) => cluster.poolOf(className) === pool));
    return roomWhenEmpty(object, used - holds.table.heldIn(object, () => false));
  };

  const nodes = [...cluster.nodes.entries()].flatMap(([, node]): PoolNode | [] => {
    const pool = labelValue(node.labels, poolLabel);
    if (pool === undefined) return [];
    const whenEmpty = new Map<string, ClassRoom>();
    for (const className of classNames) {
      const objects = cluster.capacitiesFor(className, node);
      const [roomiest] = objects.sort((a, b) => compareBytes(largestVolumeOf(b), largestVolumeOf(a)));
      if (roomiest) whenEmpty.set(className, emptied(roomiest, node));
    }
    const isNew = context.wallTime() < node.createdAtSeconds * 1000 + STARTUP_MS;
    return { ...node, pool, isNew, isQuiet: !holdsByNode.has(node.name), whenEmpty };
  });
  return { nodes, nodeKeys };
}

/** By node, the PVs that only that node can use. */
function volumesOnNodes({ cluster }: Context): Map<string, { className: string; bytes: bigint }[]> {
  const kept = Array.from(cluster.volumes.entries(), ([, volume]) => volume).filter(
    ({ use }) => use !== 'deleting',
  );
  const byNode = new Map<string, typeof kept>();
  for (const volumes of groupBy(kept, ({ placement }) => placement).values()) {
    const [node, another] = placementOf(volumes[0])[0].flatMap((term) => cluster.nodesMatching(term));
    if (node && !another) byNode.set(node.name, [...(byNode.get(node.name) ?? []), ...volumes]);
  }
  return byNode;
}
