// Finds the drivers whose numbers nobody updates any more. The objects outlive their publisher and carry no time, so
// the evidence is the publisher's Lease or, without an election, the workload that owns the objects.
import { timestamp } from '../basics/text.ts';
import { groupBy } from '../basics/multimap.ts';
import { compareNames } from '../basics/units.ts';
import { leaseNameOf, managerName, SIZES_MANAGER } from '../storage/labels.ts';
import { slug } from '../kube/names.ts';
import { type LeaseObject, LEASES, type PodObject, PODS } from '../kube/resources.ts';
import { readEventsOf, timeOf } from './events.ts';
import { endOf } from './leases.ts';
import { listedNodes, withAge } from './prose.ts';
import {
  isPublishing,
  type PublisherContainer,
  publishersIn,
  readinessOf,
  readPodsOf,
} from './publisher-pods.ts';
import type { ClusterReader } from './reader.ts';
import type { ClusterSnapshot } from './snapshot.ts';
import type { ObjectInfo } from './sources.ts';
import { isWorkloadKind, resourceOf, type WorkloadObject } from './workloads.ts';

/** This is part of the JSON output. */
export interface StoppedPublisher {
  driver: string;
  /** In local mode, the node whose numbers are old. Otherwise it is null, and all of them are. */
  node: string | null;
  /** It is null if the cluster has no record of the time. */
  since: string | null;
  /** The evidence, as a clause such as "the Lease ns/name has expired". */
  reason: string;
}

type Stop = Pick<StoppedPublisher, 'since' | 'reason'>;
type Group = [ObjectInfo, ...ObjectInfo[]];

const UNKNOWN = 'whether the published numbers are current';

export async function readStoppedPublishers(
  reader: ClusterReader,
  cluster: ClusterSnapshot,
  drivers: Iterable<string>,
): Promise<StoppedPublisher[]> {
  const objectsByDriver = groupBy(cluster.lists.objects ?? [], (object) => cluster.driverOf(object) ?? '');
  const nodeByManager = new Map(cluster.nodes.all.map(({ name }) => [managerName(name), name]));
  const nodeOf = ({ manager = '' }: ObjectInfo): string | undefined => nodeByManager.get(manager);

  const readOne = async (driver: string): Promise<StoppedPublisher[]> => {
    const all = objectsByDriver.get(driver) ?? [];
    const local = all.filter(nodeOf);
    const central = all.filter(({ manager = managerName() }) =>
      [managerName(), SIZES_MANAGER].includes(manager),
    );
    // A Lease that is left over from central mode says nothing about the objects of other publishers.
    const stop =
      central.length > 0 || all.length === 0 ? await readCentralStop(reader, driver, central) : undefined;
    const ofNodes = await Promise.all(
      Array.from(groupBy(local, ({ namespace }) => namespace).values(), (group) =>
        readLocalStops(reader, group, nodeOf),
      ),
    );
    return [...(stop ? [{ node: null, ...stop }] : []), ...ofNodes.flat()].map((each) => ({
      driver,
      ...each,
    }));
  };
  return (await Promise.all(Array.from(new Set(drivers), readOne))).flat();
}

/** The drivers that publish for these StorageClasses, or should. */
export function publishersOf(classNames: Iterable<string>, cluster: ClusterSnapshot): string[] {
  return [...classNames].flatMap((name) => {
    const [storageClass, [object]] = [cluster.classes.get(name), cluster.objectsOf(name)];
    if (object) return cluster.driverOf(object) ?? [];
    return storageClass && cluster.needsObjects(storageClass) ? storageClass.provisioner : [];
  });
}

/** One sentence for each driver and reason. With `now`, it also says how long ago the publisher stopped. */
export function describeStoppedPublishers(stopped: readonly StoppedPublisher[], now?: number): string[] {
  return Array.from(groupBy(stopped, ({ driver, reason }) => `${driver} ${reason}`).values(), (group) => {
    const [{ driver, reason }] = group;
    const nodes = group.flatMap(({ node }) => node ?? []);
    const [since] = group.flatMap((each) => each.since ?? []).sort();
    const where = nodes.length > 0 ? ` on ${listedNodes(nodes)}` : '';
    if (since === undefined) return `${driver}${where}: ${reason}. The cluster does not record since when.`;
    return `${driver}${where}: ${reason}. The numbers have not been updated since ${now ? withAge(since, now) : since}.`;
  });
}

async function readCentralStop(
  reader: ClusterReader,
  driver: string,
  objects: ObjectInfo[],
): Promise<Stop | undefined> {
  const namespaces = [...new Set(objects.map(({ namespace }) => namespace))];
  const leases = await readLeases(reader, leaseNameOf(driver), namespaces);
  const ofLeases = stopOfLeases(leases);
  if (leases.length > 0 && !ofLeases) return undefined;

  const owned = groupBy(objects, ({ namespace, owner }) => [namespace, owner?.kind, owner?.name].join('/'));
  const states = await Promise.all(Array.from(owned.values(), ([object]) => readOwnerState(reader, object)));
  const running = states.flatMap((state) => (state && 'running' in state ? [state.running] : []));
  // A rollback to csi-provisioner leaves the Lease behind, and so does turning the election off.
  if (ofLeases) return running.flat().some(({ holdsOurLease }) => !holdsOurLease) ? undefined : ofLeases;
  if (running.length > 0) return undefined;
  const [stop] = states.flatMap((state) => (state && 'reason' in state ? state : []));
  // If csi-provisioner is the publisher, it holds a Lease with the driver's plain name.
  return (
    stop ??
    (objects.length > 0 ? stopOfLeases(await readLeases(reader, slug(driver), namespaces)) : undefined)
  );
}

/** The Lease is usually beside the objects, but `--leader-election-namespace` can put it anywhere. */
async function readLeases(reader: ClusterReader, name: string, namespaces: string[]): Promise<LeaseObject[]> {
  const everywhere = await reader
    .list({ resource: LEASES, name, project: (lease) => lease })
    .catch(() => undefined);
  if (everywhere) return everywhere;
  const leases = await Promise.all(
    namespaces.map((namespace) => reader.ifPossible.get({ resource: LEASES, namespace, name }, UNKNOWN)),
  );
  return leases.filter((lease) => typeof lease === 'object');
}

function stopOfLeases(leases: readonly LeaseObject[]): Stop | undefined {
  const stops: Stop[] = [];
  for (const lease of leases) {
    const end = endOf(lease, Date.now());
    if (!end) return undefined;
    const { namespace = '', name } = lease.metadata;
    stops.push({ since: end.since, reason: `the Lease ${namespace}/${name} ${end.how}` });
  }
  return stops.sort((a, b) => compareNames(a.since ?? '', b.since ?? '')).at(-1);
}

/** Resolves with undefined if the owner does not tell. */
async function readOwnerState(
  reader: ClusterReader,
  { namespace, owner }: ObjectInfo,
): Promise<Stop | { running: PublisherContainer[] } | undefined> {
  const { kind = '', name = '' } = owner ?? {};
  const title = `the ${kind} ${namespace}/${name}`;
  if (kind === 'Pod') {
    const pod = await reader.ifPossible.get({ resource: PODS, namespace, name }, UNKNOWN);
    if (typeof pod !== 'object' || !readinessOf(pod)) return undefined;
    return isPublishing(pod)
      ? { running: publishersIn(pod.spec) }
      : { since: stoppedAt(pod), reason: `${title} is not ready` };
  }
  if (!isWorkloadKind(kind)) return undefined;
  const workload = await reader.ifPossible.get({ resource: resourceOf(kind), namespace, name }, UNKNOWN);
  if (typeof workload !== 'object') return undefined;
  const { spec, status = {} } = workload;
  const running = { running: publishersIn(spec?.template?.spec) };
  if (status.readyReplicas || status.numberReady) return running;
  // A workload that its controller has not looked at yet has an empty status.
  if (spec?.replicas !== 0 && !status.observedGeneration && !status.replicas) return undefined;

  const pods = (await readPodsOf(reader.ifPossible, workload, UNKNOWN)) ?? [];
  if (pods.some(isPublishing)) return running;
  const unavailable = status.conditions?.find(
    ({ type, status }) => type === 'Available' && status === 'False',
  );
  const since =
    unavailable?.lastTransitionTime ??
    pods
      .flatMap((pod) => stoppedAt(pod) ?? [])
      .sort()
      .at(-1);
  return {
    since: since ?? (await readLastEventTime(reader, kind, workload)),
    reason: `${title} ${spec?.replicas === 0 ? 'is scaled to zero' : 'has no ready pod'}`,
  };
}

/** A workload without pods shows when it lost them only in its Events, which are kept for about an hour. */
async function readLastEventTime(
  reader: ClusterReader,
  kind: string,
  { metadata }: WorkloadObject,
): Promise<string | null> {
  const events = await readEventsOf(reader.ifPossible, kind, [metadata], 'since when the numbers are old');
  const last = events.get(metadata.uid)?.at(-1);
  return last && timeOf(last) ? timestamp(timeOf(last)) : null;
}

/** In local mode the objects often belong to their Node, so the DaemonSet is also recognised by its flags. */
async function readLocalStops(
  reader: ClusterReader,
  objects: Group,
  nodeOf: (object: ObjectInfo) => string | undefined,
): Promise<(Stop & { node: string })[]> {
  const [{ namespace }] = objects;
  const owners = new Set(objects.map(({ owner }) => owner?.uid));
  const nodes = new Set(objects.flatMap((object) => nodeOf(object) ?? []));
  const isPublisher = ({ metadata, spec }: WorkloadObject): boolean =>
    owners.has(metadata.uid) || publishersIn(spec?.template?.spec).length > 0;
  const daemonSets = await reader.ifPossible.list(
    {
      resource: resourceOf('DaemonSet'),
      namespace,
      project: (each) => (isPublisher(each) ? each : undefined),
    },
    UNKNOWN,
  );
  const observed =
    daemonSets?.filter(({ status }) => status?.observedGeneration ?? status?.desiredNumberScheduled) ?? [];
  // There is a pod for every node, so the pods are read only if the counts show that some are not ready.
  const isWhole = ({
    status: { numberReady = 0, desiredNumberScheduled = 0 } = {},
  }: WorkloadObject): boolean => numberReady >= Math.max(nodes.size, desiredNumberScheduled);
  if (observed.every(isWhole)) return [];
  const lists = await Promise.all(
    observed.map((daemonSet) => readPodsOf(reader.ifPossible, daemonSet, UNKNOWN)),
  );
  if (lists.includes(undefined)) return [];

  const podsByNode = groupBy(
    lists.flatMap((pods) => pods ?? []),
    ({ spec }) => spec?.nodeName ?? '',
  );
  const names = observed.map(({ metadata }) => `${namespace}/${metadata.name}`).join(' or ');
  return [...nodes].sort(compareNames).flatMap((node) => {
    const pods = podsByNode.get(node);
    if (pods?.some(isPublishing)) return [];
    return {
      node,
      since: pods ? stoppedAt(pods[0]) : null,
      reason: `the DaemonSet ${names} has no ready pod there`,
    };
  });
}

function stoppedAt(pod: PodObject): string | null {
  return readinessOf(pod)?.lastTransitionTime ?? null;
}
