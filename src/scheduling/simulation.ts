// A copy of a cluster in which pods can be placed and nodes added. Room is counted for each capacity object, not for each
// node, because the nodes of a zone may share one.
import type { VolumeObject } from '../kube/resources.ts';
import { matches } from '../kube/selectors.ts';
import { needsRoom } from '../storage/arrival.ts';
import type { Capacity, PublishedAmounts } from '../storage/capacity.ts';
import type { PodClaim } from './claims.ts';
import { Filter, type PendingPod } from './filter.ts';
import type { NodeInfo } from './nodes.ts';
import type { Occupancy } from './occupancy.ts';
import type { SchedulerView, ClusterUsage } from './view.ts';
import { placeOf, type VolumePlace } from './volumes.ts';

export type SimulatedOffer = PublishedAmounts &
  Pick<Capacity, 'className'> &
  Partial<Pick<Capacity, 'selector'>>;

interface Books<Offer> {
  bytesByObject: Map<Offer, bigint>;
  takenVolumes: Set<VolumeObject>;
  /** By the key of each PVC whose pod has been placed. */
  drivers: Map<string, string | undefined>;
  /** Where the volume is, for each of those PVCs that had none. */
  places: Map<string, VolumePlace>;
  addedNodes: Map<string, { node: NodeInfo; offers: readonly Offer[] }>;
}

export class Simulation<Offer extends SimulatedOffer> implements ClusterUsage<Offer> {
  private readonly view: SchedulerView<Offer>;

  /** It changes the `occupancy`. */
  constructor(
    private readonly cluster: SchedulerView<Offer>,
    readonly occupancy: Occupancy,
    private readonly books: Books<Offer> = {
      bytesByObject: new Map(),
      takenVolumes: new Set(),
      drivers: new Map(),
      places: new Map(),
      addedNodes: new Map(),
    },
  ) {
    this.view = viewWith(books, cluster);
  }

  readonly heldIn = (object: Offer): bigint => this.books.bytesByObject.get(object) ?? 0n;

  readonly isTaken = (volume: VolumeObject): boolean => this.books.takenVolumes.has(volume);

  /** The filter holds until the simulation changes. */
  filterFor<Wanted extends PodClaim>(pending: PendingPod<Wanted>): Filter<Wanted, Offer> {
    const claims = pending.claims.map((claim): Wanted => {
      const place = this.books.places.get(claim.key);
      return place ? { ...claim, binding: { state: 'bound', place } } : claim;
    });
    return new Filter({ pod: pending.pod, claims }, this.view, this);
  }

  /** Puts the pod on the node, whether or not it fits there. Other pods that use its PVCs must follow their volumes. */
  assume(pending: PendingPod, node: NodeInfo): void {
    const { takenVolumes, drivers, places } = this.books;
    const volumesOnly = this.filterFor({ pod: undefined, claims: pending.claims });
    for (const { claim, volume } of volumesOnly.verdictsOn(node)) {
      drivers.set(claim.key, claim.driver);
      if (claim.binding.state !== 'unbound') continue;
      places.set(claim.key, volume ? placeOf(volume) : this.placeOfNewVolume(claim, node));
      if (volume) takenVolumes.add(volume);
      // The number of a thin pool does not fall.
      else if (needsRoom(claim) && claim.allocation !== 'thin') this.take(claim, node);
    }
    if (pending.pod) this.occupancy.add(pending.pod, node.name);
  }

  /** Takes room on the node. A negative size gives back what was taken. */
  take({ className, bytes }: Pick<PodClaim, 'className' | 'bytes'>, node: NodeInfo): void {
    for (const name of this.view.classesInPoolOf(className))
      for (const object of this.view.offersOf(name)(node))
        this.books.bytesByObject.set(object, this.heldIn(object) + bytes);
  }

  /** Exactly these objects match the new node. Another node may have some of them too. */
  addNode(node: NodeInfo, offers: readonly Offer[]): void {
    this.books.addedNodes.set(node.name, { node, offers });
    this.view.nodeCounts?.clear();
  }

  /** Changes to the fork leave this simulation as it is. */
  fork(): Simulation<Offer> {
    const { bytesByObject, takenVolumes, drivers, places, addedNodes } = this.books;
    return new Simulation(this.cluster, this.occupancy.copy(), {
      bytesByObject: new Map(bytesByObject),
      takenVolumes: new Set(takenVolumes),
      drivers: new Map(drivers),
      places: new Map(places),
      addedNodes: new Map(addedNodes),
    });
  }

  /** A volume is reached from the segment that it is made in. If that is unknown, no node is ruled out. */
  private placeOfNewVolume({ className }: PodClaim, node: NodeInfo): VolumePlace {
    const [{ selector = [] } = {}] = this.view.offersOf(className)(node);
    return [[matches(node.labels, selector) ? selector : []], []];
  }
}

function viewWith<Offer extends SimulatedOffer>(
  { addedNodes, drivers }: Books<Offer>,
  cluster: SchedulerView<Offer>,
): SchedulerView<Offer> {
  return {
    namespaces: cluster.namespaces,
    nodeCounts: new Map(),
    volumeLimits: cluster.volumeLimits,
    *allNodes() {
      yield* cluster.allNodes();
      for (const { node } of addedNodes.values()) yield node;
    },
    nodeNamed: (name) => addedNodes.get(name)?.node ?? cluster.nodeNamed(name),
    isAdvertised: (resource) => cluster.isAdvertised(resource),
    offersOf(className) {
      const offersOn = cluster.offersOf(className);
      if (addedNodes.size === 0) return offersOn;
      return (node) =>
        addedNodes.get(node.name)?.offers.filter((offer) => offer.className === className) ?? offersOn(node);
    },
    classesInPoolOf: (className) => cluster.classesInPoolOf(className),
    freeVolumesOf: (className) => cluster.freeVolumesOf(className),
    volumesNaming: (claimKey) => cluster.volumesNaming(claimKey),
    driverOfClaim: (claimKey) => drivers.get(claimKey) ?? cluster.driverOfClaim?.(claimKey),
  };
}
