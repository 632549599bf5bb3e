// The view stage holds all that the sidecar knows about the cluster: the wanted pairs, the published objects, and the
// PVs and PVCs that use space. `watchCluster` starts the watches and connects them to those parts. The view also runs
// on a standby, so a new leader does not have to list anything.
import type { Backoff } from '../../basics/backoff.ts';
import { resolvesWithin } from '../../basics/clock.ts';
import type { Emitter } from '../../basics/emitter.ts';
import type { Log } from '../../basics/log.ts';
import type { DriverInfo } from '../../csi/types.ts';
import { Informers } from '../../kube/informer/informers.ts';
import { STORAGE_CAPACITIES, STORAGE_CLASSES } from '../../kube/resources.ts';
import { type Change, Store } from '../../kube/informer/store.ts';
import type { WatchContext } from '../../kube/informer/watcher.ts';
import { ClusterTopology } from '../../topology/cluster.ts';
import { flatTopology, nodeTopology } from '../../topology/fixed.ts';
import type { Segments } from '../../topology/segments.ts';
import type { Topology } from '../../topology/topology.ts';
import { projectClass, type DriverClass } from './classes.ts';
import { type Identity, labelsOf } from './identity.ts';
import { managerName, SIZES_MANAGER } from '../../storage/labels.ts';
import { createProjection } from './object.ts';
import { Pairs, splitPairKey } from './pairs.ts';
import { Published } from './published.ts';
import { Reservations } from './reservations.ts';
import { SizeSource } from './sizes.ts';
import { Triggers } from './triggers.ts';
import { Usage } from './usage.ts';
import type { UsageKind } from '../../storage/usage-kinds.ts';
import type { DriverVolume } from './volumes.ts';
import { createIsWantedNow, type IsWantedNow } from './wanted-now.ts';

export interface ViewSettings {
  namespace: string;
  /** Is set in local mode. */
  nodeName: string | undefined;
  forImmediateBinding: boolean;
  rawParameters: boolean;
  unregisterGraceMs: number;
  refreshOn: ReadonlySet<UsageKind>;
  /** If it is undefined, no space is reserved. */
  reserveTimeoutMs: number | undefined;
  driverLagMs: number;
  retry: Backoff;
}

export interface ClusterView {
  identity: Identity;
  segments: Pick<Segments, 'matching'>;
  pairs: Pairs;
  published: Published;
  classes: Store<DriverClass>;
  /** Checks a pair by reading from the API server, because the watches may be behind. */
  isWantedNow: IsWantedNow;
  /** The watches on Nodes, CSINodes, StorageClasses and CSIStorageCapacity objects. */
  sources: Pick<Informers, 'relist'>;
  triggers: Triggers;
  reservations: Reservations | undefined;
  /** If it is set, the readings come from here. */
  sizes: SizeSource | undefined;
  /** The API server answers again after a failure. */
  reconnected: Emitter;
}

/** What the numbers are about: a CSI driver, or a provisioner whose StorageClasses declare their sizes. */
export type Subject = DriverInfo | { name: string; isDeclared: true };

/** Resolves once everything that a write depends on has been listed. */
export async function watchCluster(
  driver: Subject,
  settings: ViewSettings,
  context: WatchContext,
): Promise<ClusterView> {
  const { namespace, nodeName, reserveTimeoutMs, driverLagMs, retry } = settings;
  const isDeclared = 'isDeclared' in driver;
  const manager = isDeclared ? SIZES_MANAGER : managerName(nodeName);
  const identity = { driverName: driver.name, manager, namespace };
  // Declared sizes know by themselves which pairs a change concerns.
  const refreshOn = isDeclared ? new Set<UsageKind>() : settings.refreshOn;

  const sources = new Informers(context);
  const classes = new Store<DriverClass>();
  const volumes = new Store<DriverVolume>();
  const published = new Published();
  const filter = { ...settings, driverName: driver.name };
  let sizes: SizeSource | undefined;
  let topology: Topology;
  if (isDeclared) {
    sizes = new SizeSource({ classes, volumes, published, filter }, sources);
    topology = sizes.topology;
  } else {
    topology = topologyFor(driver, settings, sources);
    sources.start({ resource: STORAGE_CLASSES, project: (object) => projectClass(object, filter) }, classes);
  }
  const pairs = new Pairs(topology.segments, context.clock);

  const spec = {
    resource: STORAGE_CAPACITIES,
    namespace,
    labels: labelsOf(identity),
    project: createProjection(),
    // To find one node's few objects, etcd would read those of all nodes. An outdated list from the cache does no harm,
    // because an update or a delete names the version that it expects, and a create finds its name taken.
    fromCache: nodeName !== undefined,
  };
  const reconnected = sources.start({ ...spec, keyOf: ({ uid }) => uid }, published).recovered;

  const local =
    nodeName === undefined ? undefined : { node: nodeName, segment: topology.segmentOf(nodeName) };
  // In local mode, the sidecar on every node would list all PVs and PVCs of the cluster. Only reservations need that.
  const fromNow = local !== undefined && reserveTimeoutMs === undefined;
  const onMissedChanges = (): void => triggers.onMissedChanges();
  const usage = new Usage({ driverName: driver.name, local, fromNow, retry, onMissedChanges }, volumes);
  const triggers = new Triggers(usage, refreshOn, topology);
  const reservations =
    reserveTimeoutMs === undefined
      ? undefined
      : new Reservations(
          usage,
          (node, className) => topology.segmentOf(node, classes.get(className)?.shape),
          { timeoutMs: reserveTimeoutMs, driverLagMs, countsVolumes: isDeclared },
          context.clock,
        );

  // These are all of the view's reactions to its watches. No watch reports anything before the first `await`.
  topology.segments.added.on((segment) => pairs.onSegmentAdded(segment));
  topology.segments.removed.on((segment) => pairs.onSegmentRemoved(segment));
  topology.nodeMoved.on((node) => reservations?.onNodeMoved(node));
  classes.changed.on((change) => {
    pairs.onClassChanged(change.key, change.after);
    if (change.before?.shape !== change.after?.shape) reservations?.onClassChanged(change.key);
    warnOfAnnotations(change, context.log);
  });
  usage.volumes.changed.on((change) => {
    if (reservations ?? !sizes) usage.indexVolume(change);
    triggers.onVolume(change);
    reservations?.onVolume(change);
  });
  usage.claims.changed.on((change) => {
    triggers.onClaim(change);
    reservations?.onClaim(change);
  });
  usage.snapshots.changed.on((change) => triggers.onSnapshot(change));

  await sources.synced();
  sizes?.start();
  if (topology instanceof ClusterTopology) {
    topology.resumeGrace(new Set(Array.from(published.keys(), (key) => splitPairKey(key).segment)));
  }

  const optional = new Informers(context);
  if (!sizes && (reservations ?? refreshOn.has('volumes'))) usage.watchVolumes(optional);
  if (reservations ?? refreshOn.has('claims')) usage.watchClaims(optional, classes);
  if (refreshOn.has('snapshots')) usage.watchSnapshots(new Informers(context));
  if (reserveTimeoutMs !== undefined) {
    // Without the PVCs, the first write after a restart would publish the reserved space as free.
    await optional.synced();
    await waitForReservedClaims(usage, published, reserveTimeoutMs, context);
  }

  const isWantedNow = createIsWantedNow(
    context.api,
    (object) => (sizes ? sizes.resolve(projectClass(object, filter)) : projectClass(object, filter)),
    topology,
  );
  return {
    identity,
    segments: topology.segments,
    pairs,
    published,
    classes,
    isWantedNow,
    sources,
    triggers,
    reservations,
    sizes,
    reconnected,
  };
}

/**
 * If the objects show that space is reserved, waits for the list of PVCs for as long as those reservations could last.
 */
async function waitForReservedClaims(
  usage: Usage,
  published: Published,
  timeoutMs: number,
  { clock, log }: WatchContext,
): Promise<void> {
  const hasReservations = (key: string): boolean =>
    published.of(key).some(({ deductions }) => deductions && deductions.claims?.length !== 0);
  if (usage.claims.isListed || ![...published.keys()].some(hasReservations)) return;
  log.warn(
    'space is reserved for PVCs, so nothing is written until the PVCs are listed or --capacity-reserve-timeout has passed',
  );
  await resolvesWithin(clock, timeoutMs, usage.claims.listed.next());
}

function warnOfAnnotations({ key, before, after }: Change<DriverClass>, log: Log): void {
  for (const cause of after?.settings.problems ?? []) {
    if (!before?.settings.problems.includes(cause))
      log.warn('an invalid annotation of a StorageClass is ignored', { class: key, cause });
  }
}

function topologyFor(driver: DriverInfo, settings: ViewSettings, informers: Informers): Topology {
  if (settings.nodeName !== undefined) return nodeTopology(settings.nodeName, driver);
  if (!driver.hasTopology) return flatTopology();
  return new ClusterTopology({ driverName: driver.name, graceMs: settings.unregisterGraceMs, informers });
}
