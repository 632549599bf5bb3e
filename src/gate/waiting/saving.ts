// Says where it is worth saving up freed room for a pod with several volumes. Without the gate, such a pod takes the room
// for one PVC as soon as that is free, and so does not starve among small pods. The gate refuses that, and has to keep
// the room for it instead.
import { groupBy } from '../../basics/multimap.ts';
import { atLeastZero, greatest, sum } from '../../basics/units.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import type { Occupancy } from '../../scheduling/occupancy.ts';
import { needsRoom } from '../../storage/arrival.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { KnownCapacity, KnownClaim } from '../cluster/objects.ts';
import type { Demand } from '../demand.ts';

export class Savings {
  /** By node and StorageClass: the size of the bound PVCs there, which is the most that can still be freed. */
  private readonly usedBytes = new Map<string, bigint>();

  constructor(private readonly cluster: KnownCluster) {
    for (const [, claim] of cluster.claims.entries()) this.count(claim, 1n);
    cluster.claims.changed.on(({ before, after }) => {
      this.count(before, -1n);
      this.count(after, 1n);
    });
  }

  /** How much more room the pod needs on the node. */
  lackOn(demand: Demand, node: NodeInfo): bigint {
    return sum(lacksOn(demand, node));
  }

  /** A node of the object that the pod could use once enough volumes there are deleted. */
  nodeIn(object: KnownCapacity, demand: Demand, neighbours: Occupancy): NodeInfo | undefined {
    const node = this.cluster.nodesMatching(object.selector).find(demand.nodeTestBarRoom(neighbours));
    if (!node || demand.roomOn(node, object.className) === 0n) return undefined;
    const lacks = lacksOn(demand, node).filter(({ bytes }) => bytes > 0n);
    const canBeFreed = lacks.every(({ className, needed }) => needed <= this.sizeOfPool(node, className));
    return lacks.length > 0 && canBeFreed ? node : undefined;
  }

  /** What would be free if all volumes were deleted. */
  private sizeOfPool(node: NodeInfo, className: string): bigint {
    const { cluster } = this;
    const objects = cluster.capacitiesFor(className, node);
    const classNames = cluster.classesInPoolOf(className);
    let size = greatest(objects.map(({ capacity = 0n }) => capacity)) ?? 0n;
    for (const { name } of new Set(objects.flatMap(({ selector }) => cluster.nodesMatching(selector))))
      for (const each of classNames) size += this.usedBytes.get(`${name} ${each}`) ?? 0n;
    return size;
  }

  private count(claim: KnownClaim | undefined, sign: bigint): void {
    if (!claim?.selectedNode || claim.unbound) return;
    const key = `${claim.selectedNode} ${claim.className}`;
    const bytes = (this.usedBytes.get(key) ?? 0n) + sign * claim.bytes;
    if (bytes === 0n) this.usedBytes.delete(key);
    else this.usedBytes.set(key, bytes);
  }
}

/** One entry for each pool that the pod's volumes come from. */
function lacksOn(demand: Demand, node: NodeInfo): { className: string; needed: bigint; bytes: bigint }[] {
  const pools = groupBy(demand.newVolumesOn(node).filter(needsRoom), ({ pool }) => pool);
  return Array.from(pools.values(), (volumes) => {
    const [{ className }, needed] = [volumes[0], sum(volumes)];
    return { className, needed, bytes: atLeastZero(needed - demand.roomOn(node, className)) };
  });
}
