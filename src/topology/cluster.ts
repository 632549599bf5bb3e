// Derives the segments of a whole cluster from each Node's labels and the topology keys in its CSINode.
import type { Cancel } from '../basics/clock.ts';
import { Emitter } from '../basics/emitter.ts';
import type { Informers } from '../kube/informer/informers.ts';
import { CSI_NODES, type CsiNodeObject, NODES } from '../kube/resources.ts';
import type { Labels } from '../kube/selectors.ts';
import { Store } from '../kube/informer/store.ts';
import { readOccupied } from './occupied.ts';
import { EVERYWHERE, isFlatCluster, labelsOfKey, type Segment, segmentOfNode, shapeOf } from './segment.ts';
import { Segments } from './segments.ts';
import type { Topology } from './topology.ts';

export interface ClusterTopologyOptions {
  driverName: string;
  /** How long a node stays in its segment after the driver's entry has left its CSINode. */
  graceMs: number;
  informers: Informers;
}

export class ClusterTopology implements Topology {
  readonly segments = new Segments();
  readonly nodeMoved = new Emitter<string>();
  private readonly nodeLabels = new Store<Labels>();
  private readonly topologyKeys = new Store<string[]>();
  /** The segment of each node. A node without topology keys is in EVERYWHERE, which counts only in a flat cluster. */
  private readonly members = new Map<string, Segment>();
  private readonly keyless = new Set<string>();
  /** The nodes that have topology keys but are in no segment, because they lack one of the labels. */
  private readonly unlabelled = new Set<string>();
  private isFlat = false;
  private readonly graces = new Map<string, Cancel>();

  constructor(private readonly options: ClusterTopologyOptions) {
    const { informers, driverName } = options;
    this.nodeLabels.changed.on(({ key }) => this.place(key));
    this.topologyKeys.changed.on(({ key }) => this.place(key));
    informers.start({ resource: NODES, project: ({ metadata }) => metadata.labels ?? {} }, this.nodeLabels);
    informers.start(
      { resource: CSI_NODES, project: (csiNode) => keysOf(csiNode, driverName) },
      this.topologyKeys,
    );
  }

  segmentOf(node: string): Segment | undefined {
    const segment = this.members.get(node);
    return segment?.key === EVERYWHERE.key && !this.isFlat ? undefined : segment;
  }

  readOccupied(segmentKeys: readonly string[]): Promise<ReadonlySet<string>> {
    const { informers, driverName } = this.options;
    return readOccupied(informers.context.api, segmentKeys, (csiNode) => keysOf(csiNode, driverName));
  }

  /**
   * Starts the grace periods that the previous process would have started. An upgrade restarts this process and the
   * node plugins together, so an unregistered node stays for now in a published segment whose labels it has.
   */
  resumeGrace(publishedSegmentKeys: ReadonlySet<string>): void {
    if (this.options.graceMs === 0) return;
    const shapes = new Set(Array.from(publishedSegmentKeys, (key) => shapeOf(labelsOfKey(key))));
    for (const [node, labels] of this.nodeLabels.entries()) {
      if (this.members.has(node) || this.topologyKeys.get(node)) continue;
      const segment = Array.from(shapes, (shape) =>
        segmentOfNode(labels, shape ? shape.split(',') : []),
      ).find((candidate) => candidate && publishedSegmentKeys.has(candidate.key));
      if (segment) this.beginGrace(node);
      this.move(node, segment);
    }
  }

  private place(node: string): void {
    const labels = this.nodeLabels.get(node);
    const keys = this.topologyKeys.get(node);
    const hadKeys = this.members.get(node)?.key !== EVERYWHERE.key;
    const hasLostEntry = !keys || (keys.length === 0 && hadKeys);
    if (labels && hasLostEntry && this.stillHasLabels(node, labels)) this.beginGrace(node);
    else this.placeAsRegistered(node);
  }

  private placeAsRegistered(node: string): void {
    const labels = this.nodeLabels.get(node);
    const keys = this.topologyKeys.get(node);
    this.endGrace(node);
    this.move(node, labels && keys && segmentOfNode(labels, keys));
  }

  private stillHasLabels(node: string, labels: Labels): boolean {
    const segment = this.members.get(node);
    if (!segment || this.options.graceMs === 0) return false;
    return segmentOfNode(labels, Object.keys(segment.labels))?.key === segment.key;
  }

  private beginGrace(node: string): void {
    if (this.graces.has(node)) return;
    const { informers, graceMs } = this.options;
    const cancel = informers.context.clock.after(graceMs, () => this.placeAsRegistered(node));
    this.graces.set(node, cancel);
  }

  private endGrace(node: string): void {
    this.graces.get(node)?.();
    this.graces.delete(node);
  }

  private move(node: string, to: Segment | undefined): void {
    const from = this.members.get(node);
    if (from?.key !== to?.key) {
      if (to) this.members.set(node, to.key === EVERYWHERE.key ? EVERYWHERE : this.segments.join(to));
      else this.members.delete(node);
      if (from && from.key !== EVERYWHERE.key) this.segments.leave(from);
      this.nodeMoved.emit(node);
    }
    this.countKeys(node, to);
  }

  // A node that lacks one of its labels still has topology keys, so it also keeps the cluster from being flat.
  private countKeys(node: string, segment: Segment | undefined): void {
    const isUnlabelled = !segment && this.nodeLabels.get(node) && this.topologyKeys.get(node);
    this.unlabelled[isUnlabelled ? 'add' : 'delete'](node);
    this.keyless[segment?.key === EVERYWHERE.key ? 'add' : 'delete'](node);

    const isFlat = isFlatCluster(this.keyless.size, this.members.size + this.unlabelled.size);
    if (isFlat === this.isFlat) return;
    this.isFlat = isFlat;
    this.segments[isFlat ? 'join' : 'leave'](EVERYWHERE);
    for (const other of this.keyless) this.nodeMoved.emit(other);
  }
}

/** Returns each registered driver with its topology keys. The API server sends null if either list is empty. */
export function registrationsOf({ spec }: CsiNodeObject): { driver: string; keys: string[] }[] {
  const drivers = Array.isArray(spec.drivers) ? spec.drivers : [];
  return drivers.map(({ name, topologyKeys }) => ({ driver: name, keys: topologyKeys ?? [] }));
}

function keysOf(csiNode: CsiNodeObject, driverName: string): string[] | undefined {
  return registrationsOf(csiNode).find(({ driver }) => driver === driverName)?.keys;
}
