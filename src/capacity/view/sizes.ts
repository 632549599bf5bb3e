// Takes the place of a driver for a provisioner that reports no capacity. The segments come from the Nodes' labels, and
// a pair's reading is its declared size minus the PVs that take room there.
import { Emitter } from '../../basics/emitter.ts';
import { type Fields, summarised } from '../../basics/log.ts';
import { atLeastZero } from '../../basics/units.ts';
import type { Amounts } from '../../csi/types.ts';
import type { Informers } from '../../kube/informer/informers.ts';
import { type Change, Store } from '../../kube/informer/store.ts';
import { bytesOf, MAX_INT64 } from '../../kube/quantity.ts';
import * as kube from '../../kube/resources.ts';
import { entryFor, EPHEMERAL, nodeSizesOf, type Size } from '../../storage/sizes.ts';
import { poolOf } from '../../storage/storage-class.ts';
import { LabelTopology } from '../../topology/labelled.ts';
import { EVERYWHERE, type Segment } from '../../topology/segment.ts';
import { type ClassFilter, type DriverClass, projectClass } from './classes.ts';
import { VolumeSums, segmentsReached } from './volume-sums.ts';
import { type Pair, pairKey, splitPairKey } from './pairs.ts';
import type { Published } from './published.ts';
import { SizedClasses, type SizedNode } from './sized-classes.ts';
import { type DriverVolume, NAME_LABEL, projectSizedVolume } from './volumes.ts';

export interface SizesParts {
  /** It gets the StorageClasses that have a size. */
  classes: Store<DriverClass>;
  /** It gets the PVs of every StorageClass, because one may get a size or join a pool later. */
  volumes: Store<DriverVolume>;
  published: Published;
  filter: ClassFilter;
}

export class SizeSource {
  readonly topology: LabelTopology<SizedNode>;
  /** Names the keys of the pairs whose reading may have changed. */
  readonly changed = new Emitter<readonly string[] | 'all'>();
  /** Every StorageClass of the provisioner, as it is annotated. */
  private readonly givenClasses = new Store<DriverClass>();
  /** The pool of each. A deleted one stays while it has PVs, because those still take room. */
  private readonly pools = new Map<string, string>();
  private readonly sumsByClass = new Map<string, VolumeSums>();
  private readonly sizedClasses: SizedClasses;
  private readonly volumeWatch: { isCurrent: boolean };
  private readonly logNoSize: (fields: Fields) => void;
  private isStarted = false;

  constructor(
    private readonly parts: SizesParts,
    informers: Informers,
  ) {
    const { api, log, clock } = informers.context;
    const message = `no size is known, so nothing is published; ${EPHEMERAL} needs a segment of one node that reports it`;
    this.logNoSize = summarised(log.warn, message, clock);
    this.topology = new LabelTopology(api);
    this.sizedClasses = new SizedClasses(parts.published);

    const nodes = new Store<SizedNode>();
    nodes.changed.on((change) => this.onNode(change));
    this.givenClasses.changed.on((change) => this.onClass(change));
    parts.volumes.changed.on((change) => this.onVolume(change));

    const anyBinding = { ...parts.filter, forImmediateBinding: true };
    informers.start({ resource: kube.WHOLE_NODES, project: projectNode }, nodes);
    informers.start(
      { resource: kube.STORAGE_CLASSES, project: (object) => projectClass(object, anyBinding) },
      this.givenClasses,
    );
    const volumeWatch = informers.start(
      { resource: kube.VOLUMES, keyOf: ({ uid }) => uid, project: projectSizedVolume },
      parts.volumes,
    );
    volumeWatch.recovered.on(() => this.changed.emit('all'));
    this.volumeWatch = volumeWatch;
  }

  /** Call it once all watches have listed. */
  start(): void {
    this.isStarted = true;
    this.resolveClasses();
  }

  /** Returns undefined for a StorageClass that gets no objects. */
  resolve(given: DriverClass | undefined): DriverClass | undefined {
    if (!given?.settings.declared) return undefined;
    if (!given.waitsForConsumer && !this.parts.filter.forImmediateBinding) return undefined;
    return this.sizedClasses.resolve(given, this.parts.classes.get(given.name));
  }

  /** Returns undefined if the number is not known to be right. `changed` names the pair when that may have changed. */
  read(pair: Pair): Amounts | undefined {
    if (!this.volumeWatch.isCurrent) return undefined;
    const size = this.sizeOf(pair);
    if (size === undefined) {
      if (pair.storageClass.settings.declared?.size !== undefined) this.logNoSize(splitPairKey(pair.key));
      return undefined;
    }
    let used = 0n;
    for (const name of this.sharingWith(pair.storageClass.name))
      used += this.sumsByClass.get(name)?.bytesIn(pair.segment) ?? 0n;
    // A larger number would not be read back from the object as it was written.
    if (used > MAX_INT64) used = MAX_INT64;
    return { capacity: atLeastZero(size - used), maximumVolumeSize: undefined, size, used };
  }

  /** Where an annotation is invalid, the size on the object stays, so a restart changes nothing either. */
  private sizeOf({ key, storageClass, segment }: Pair): bigint | undefined {
    // What one node says of itself does not hold for a store that it shares with others.
    const isOwn = segment.key !== EVERYWHERE.key && this.topology.segments.nodeCountOf(segment) === 1;
    const [node] = isOwn ? this.topology.nodesIn(segment) : [];
    const inBytes = (size: Size | undefined): bigint | undefined =>
      size === EPHEMERAL ? node?.ephemeralBytes : size;
    const own = entryFor(storageClass.name, node?.sizes);
    const ofClass = storageClass.settings.declared?.size;
    const last = this.parts.published.of(key)[0]?.size;
    return typeof own === 'object' ? (last ?? inBytes(ofClass)) : (inBytes(own ?? ofClass) ?? last);
  }

  private sharingWith(className: string): string[] {
    const pool = this.pools.get(className);
    return [...this.pools].flatMap(([name, other]) => (other === pool ? name : []));
  }

  private onNode(change: Change<SizedNode>): void {
    const segments = this.topology.setNode(change.key, change.after);
    if (this.sizedClasses.onNode(change)) this.resolveClasses();
    const classNames = Array.from(this.parts.classes.entries(), ([name]) => name);
    for (const name of classNames) this.announce(name, segments);
  }

  private onClass({ key: name, after }: Change<DriverClass>): void {
    if (after) this.pools.set(name, poolOf(after));
    this.forgetIfUnused(name);
    this.resolveClasses();
    this.changed.emit('all');
  }

  private onVolume({ before, after }: Change<DriverVolume>): void {
    if (after) this.count(after, 1);
    if (before) this.count(before, -1);
    const isSame = (field: keyof DriverVolume): boolean => before?.[field] === after?.[field];
    if (isSame('bytes') && isSame('affinity') && isSame('className')) return;
    for (const { className, affinity } of [before ?? [], after ?? []].flat()) {
      for (const name of this.sharingWith(className)) {
        const shape = this.parts.classes.get(name)?.shape;
        if (shape !== undefined) this.announce(name, segmentsReached(affinity, shape, this.topology));
      }
      this.forgetIfUnused(className);
    }
  }

  private count(volume: DriverVolume, sign: 1 | -1): void {
    const sums = this.sumsByClass.get(volume.className) ?? new VolumeSums(this.topology);
    sums.count(volume, sign);
    if (sums.isEmpty) this.sumsByClass.delete(volume.className);
    else this.sumsByClass.set(volume.className, sums);
  }

  private forgetIfUnused(className: string): void {
    if (!this.givenClasses.get(className) && !this.sumsByClass.has(className)) this.pools.delete(className);
  }

  private announce(className: string, segments: readonly Segment[]): void {
    this.changed.emit([...new Set(segments.map(({ key }) => pairKey(className, key)))]);
  }

  private resolveClasses(): void {
    if (!this.isStarted) return;
    const { classes } = this.parts;
    for (const name of new Map([...classes.entries(), ...this.givenClasses.entries()]).keys()) {
      const resolved = this.resolve(this.givenClasses.get(name));
      if (resolved?.shape !== undefined) this.topology.addShape(resolved.shape);
      classes.update(name, resolved);
    }
  }
}

function projectNode({ metadata, status }: kube.NodeObject): SizedNode {
  const ephemeralBytes = bytesOf(status?.allocatable?.[EPHEMERAL]);
  const labels = { ...metadata.labels, [NAME_LABEL]: metadata.name };
  return { labels, sizes: nodeSizesOf(metadata.annotations), ephemeralBytes };
}
