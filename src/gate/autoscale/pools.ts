// Works out what a new node of each node pool would have, from the pool's nodes and the sizes that are declared for it.
import { groupBy } from '../../basics/multimap.ts';
import { greatest } from '../../basics/units.ts';
import type { Resources } from '../../scheduling/resources.ts';
import type { NodeInfo, Taint } from '../../scheduling/nodes.ts';
import { largestVolumeOf, type PublishedAmounts } from '../../storage/capacity.ts';
import { lastingTaintsOf } from './taints.ts';

export interface ClassRoom extends PublishedAmounts {
  readonly className: string;
}

export interface EmptyRoom extends ClassRoom {
  readonly capacity: bigint;
  /** While volumes are being made or deleted, `capacity` may be too high. The truth is at least this. */
  readonly certain: bigint;
  /** The object itself, if other nodes draw on the same space. A new node then adds none. */
  readonly shared?: ClassRoom | undefined;
  /** Otherwise, the labels by which the object selects this node alone. */
  readonly nodeKeys?: readonly string[];
}

export interface PoolNode extends NodeInfo {
  nodePool: string;
  createdAtSeconds: number;
  /** It is so young that its driver may still be starting. */
  isNew: boolean;
  allocatable: Resources;
  /** By StorageClass, what it would offer without its volumes. A StorageClass that has no object for it is absent. */
  whenEmpty: ReadonlyMap<string, EmptyRoom>;
}

export interface NodePool {
  name: string;
  nodes: readonly PoolNode[];
  /** The nodes whose driver has started. Without any, nothing is known of the pool but its declared sizes. */
  samples: readonly PoolNode[];
  /** This and the rest describe a new node. */
  taints: Taint[];
  allocatable: Resources | undefined;
  storage: ReadonlyMap<string, EmptyRoom>;
}

/** By StorageClass, and then by node pool. */
export type DeclaredSizes = ReadonlyMap<string, ReadonlyMap<string, bigint>>;

/** `used` is the space that volumes take. The published number may not show `doubt` of it. */
export function roomWhenEmpty(
  object: ClassRoom,
  used = 0n,
  doubt = 0n,
  volumeSizes: readonly bigint[] = [],
): EmptyRoom {
  const free = object.capacity ?? largestVolumeOf(object);
  let { maximumVolumeSize } = object;
  // A largest volume that equals the free space grows with it.
  if (maximumVolumeSize === free) maximumVolumeSize = undefined;
  // A smaller one is a fixed limit, or the largest free disk. Either way, the volumes on the node have fitted.
  else if (maximumVolumeSize !== undefined && maximumVolumeSize < free)
    maximumVolumeSize = greatest([maximumVolumeSize, ...volumeSizes]);
  return {
    className: object.className,
    capacity: free + used,
    certain: free + used - doubt,
    maximumVolumeSize,
  };
}

export function nodePoolsOf(nodes: readonly PoolNode[], declared: DeclaredSizes): NodePool[] {
  const nodesByPool = groupBy(nodes, ({ nodePool }) => nodePool);
  const declaredPools = [...declared.values()].flatMap((sizes) => [...sizes.keys()]);
  const names = new Set([...nodesByPool.keys(), ...declaredPools]);
  return [...names].map((name) => nodePoolOf(name, nodesByPool.get(name) ?? [], declared));
}

function nodePoolOf(name: string, nodes: readonly PoolNode[], declared: DeclaredSizes): NodePool {
  const samples = nodes.filter(({ whenEmpty }) => whenEmpty.size > 0);
  const storage = new Map<string, EmptyRoom>();
  // An older node that has no object shows that the pool lacks this storage, whatever is declared.
  if (nodes.every(({ isNew }) => isNew)) {
    for (const [className, sizes] of declared) {
      const capacity = sizes.get(name);
      if (capacity !== undefined)
        storage.set(className, { className, capacity, certain: capacity, maximumVolumeSize: undefined });
    }
  }
  const seen = samples.flatMap(({ whenEmpty }) => [...whenEmpty.values()]);
  for (const [className, rooms] of groupBy(seen, (room) => room.className)) {
    // The nodes of a pool are alike, so the emptiest shows best how large a volume can be.
    const maximumVolumeSize = greatest(rooms.flatMap((room) => room.maximumVolumeSize ?? []));
    const capacity = least(rooms.map((room) => room.capacity)) ?? 0n;
    // Likewise, one that is at rest settles the doubts about the others.
    const certain = greatest([0n, ...rooms.map((room) => room.certain)]) ?? 0n;
    storage.set(className, {
      className,
      capacity,
      certain: certain < capacity ? certain : capacity,
      maximumVolumeSize,
      shared: rooms.find((room) => room.capacity === capacity && room.shared)?.shared,
    });
  }
  // A device plugin may not have started yet on a new node.
  const settled = samples.filter(({ isNew }) => !isNew);
  return {
    name,
    nodes,
    samples,
    storage,
    taints: commonTaints(samples),
    allocatable: leastAllocatable(settled.length > 0 ? settled : samples),
  };
}

function commonTaints(nodes: readonly PoolNode[]): Taint[] {
  const isOnAll = ({ key, effect }: Taint): boolean =>
    nodes.every(({ spec }) => spec?.taints?.some((taint) => taint.key === key && taint.effect === effect));
  return nodes[0] ? lastingTaintsOf(nodes[0]).filter(isOnAll) : [];
}

function leastAllocatable(nodes: readonly PoolNode[]): Resources | undefined {
  const leastOf = (name: string): bigint =>
    least(nodes.map(({ allocatable }) => allocatable[name] ?? 0n)) ?? 0n;
  return (
    nodes[0] && Object.fromEntries(Object.keys(nodes[0].allocatable).map((name) => [name, leastOf(name)]))
  );
}

function least(amounts: readonly bigint[]): bigint | undefined {
  return amounts.length === 0 ? undefined : amounts.reduce((a, b) => (a < b ? a : b));
}
