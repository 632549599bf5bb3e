// Works out what each node would offer without its volumes: the published number plus the volumes on the node.
import { sleep } from '../../basics/clock.ts';
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, sum } from '../../basics/units.ts';
import { labelValue, type Requirement } from '../../kube/selectors.ts';
import { HOSTNAME } from '../../scheduling/nodes.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import { type KnownCapacity, type KnownNode, type KnownVolume, placementOf } from '../cluster/objects.ts';
import type { GateContext } from '../context.ts';
import { isCreation } from '../holds/ledger.ts';
import { type EmptyRoom, type PoolNode, roomWhenEmpty } from './pools.ts';

export interface PoolNodes {
  nodes: PoolNode[];
  /** The labels that have another value on each node. */
  nodeKeys: Set<string>;
}

type Context = Pick<GateContext, 'cluster' | 'holds' | 'clock' | 'wallTime'>;

/** A driver that has not published by then is not expected to. */
const STARTUP_MS = 10 * 60_000;
const SLICE = 500;
const WIDE_KEY = /\/(zone|region)$/;

export async function poolNodesOf(
  classNames: readonly string[],
  poolLabel: string,
  context: Context,
): Promise<PoolNodes> {
  const { cluster, holds } = context;
  const volumesByNode = await volumesOnNodes(context);
  const holdsByNode = groupBy(holds.table.all(), ({ node }) => node.name);
  const nodeKeys = new Set([HOSTNAME]);
  const singlesOut = (requirement: Requirement): boolean =>
    requirement.key !== poolLabel &&
    !WIDE_KEY.test(requirement.key) &&
    cluster.nodesMatching([requirement]).length === 1;

  const roomOn = (object: KnownCapacity, node: KnownNode): EmptyRoom => {
    const own = object.selector.filter(singlesOut).map(({ key }) => key);
    for (const key of own) nodeKeys.add(key);
    return own.length > 0
      ? { ...emptied(object, node), nodeKeys: own }
      : { ...roomWhenEmpty(object), shared: object };
  };

  const emptied = (object: KnownCapacity, { name }: KnownNode): EmptyRoom => {
    // The number of a thin pool does not fall.
    if (holds.allocations.of(object.className) === 'thin') return roomWhenEmpty(object);
    const { pool, backend } = cluster.classes.get(object.className) ?? {};
    // StorageClasses with the same driver and parameters use the same disks, even if they name no pool.
    const inStoragePool = ({ className }: { className: string }): boolean => {
      const other = cluster.classes.get(className);
      return other?.pool === pool || other?.backend === backend;
    };
    const changes = holdsByNode.get(name)?.filter(inStoragePool) ?? [];
    const deletions = changes.filter((hold) => !isCreation(hold));
    // These have no PV, but the number may be lower for them.
    const unmade = changes.filter((hold) => isCreation(hold) && hold.state.phase !== 'done');
    const gone = deletions.filter(({ state }) => state.phase === 'done');
    const volumes = volumesByNode.get(name)?.filter(inStoragePool) ?? [];
    const used = sum(volumes) + sum(unmade) - sum(gone);
    const doubt = holds.table.heldIn(object) - sum(deletions);
    const sizes = volumes.filter(({ className }) => className === object.className).map(({ bytes }) => bytes);
    return roomWhenEmpty(object, used, doubt, sizes);
  };

  const nodes: PoolNode[] = [];
  await inSlices([...cluster.nodes.entries()], context, ([, node]) => {
    const nodePool = labelValue(node.labels, poolLabel);
    if (nodePool === undefined) return;
    const whenEmpty = new Map<string, EmptyRoom>();
    for (const className of classNames) {
      const objects = cluster.capacitiesFor(className, node);
      const [roomiest] = objects.toSorted((a, b) => compareBytes(largestVolumeOf(b), largestVolumeOf(a)));
      if (roomiest) whenEmpty.set(className, roomOn(roomiest, node));
    }
    const isNew = context.wallTime() < node.createdAtSeconds * 1000 + STARTUP_MS;
    nodes.push({ ...node, nodePool, isNew, whenEmpty });
  });
  return { nodes, nodeKeys };
}

/** By node, the PVs that only that node can use. */
async function volumesOnNodes(context: Context): Promise<Map<string, KnownVolume[]>> {
  const { cluster } = context;
  const all = Array.from(cluster.volumes.entries(), ([, volume]) => volume);
  const byNode = new Map<string, KnownVolume[]>();
  await inSlices([...groupBy(all, ({ placement }) => placement).values()], context, (volumes) => {
    const [node, another] = placementOf(volumes[0])[0].flatMap((term) => cluster.nodesMatching(term));
    if (node && !another) byNode.set(node.name, [...(byNode.get(node.name) ?? []), ...volumes]);
  });
  return byNode;
}

/** The scheduler waits for the extender, so a large cluster must not be gone through in one go. */
async function inSlices<Item>(
  items: readonly Item[],
  { clock }: Context,
  visit: (item: Item) => void,
): Promise<void> {
  for (const [index, item] of items.entries()) {
    if (index % SLICE === 0) await sleep(clock, 0);
    visit(item);
  }
}
