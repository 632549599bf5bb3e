// Reads how other pods can block a pod: they hold its ReadWriteOncePod PVC, or use up a node's limit of volumes. No
// selector finds the pods that use a PVC, and there can be 50,000 pods, so a few likely nodes are tried first.
import { groupBy } from '../../../basics/multimap.ts';
import type { Collection } from '../../../kube/informer/list.ts';
import { CSI_NODES, type PodObject, PODS, type VolumeObject } from '../../../kube/resources.ts';
import { claimKey } from '../../../storage/claim.ts';
import { claimKeysOf } from '../../../storage/pod-claims.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import type { ClusterReader, OptionalReader } from '../../reader.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { boundVolumeOf, type Question } from './question.ts';

/** A pod that has a node, or waits for its volumes on one, and has not finished. */
export interface OtherPod {
  name: string;
  node: string;
  isRunning: boolean;
  /** The `claimKey` of each of its PVCs. */
  claims: string[];
}

export interface Neighbours {
  /** The pods that use each ReadWriteOncePod PVC, by its `claimKey`. */
  users: ReadonlyMap<string, readonly OtherPod[]>;
  /** The limits of each node that was read. */
  volumeLimits: ReadonlyMap<string, readonly VolumeLimit[]>;
}

export interface VolumeLimit {
  driver: string;
  limit: number;
  /** The handles of the driver's volumes that the node's pods use. */
  inUse: ReadonlySet<string>;
}

const MOST_NODES = 20;

/** Finds the users of the `unsettled` pods' PVCs, and counts the volumes on the first few of these nodes. */
export async function readNeighbours(
  { ifPermitted, ifPossible }: ClusterReader,
  { cluster, questions }: { cluster: ClusterSnapshot; questions: readonly Question[] },
  unsettled: readonly Question[],
  nodes: readonly NodeInfo[],
): Promise<Neighbours> {
  const reader = questions.some(({ pod, role }) => pod && role !== 'consumer') ? ifPermitted : ifPossible;
  const limitsOn = async ({ name }: NodeInfo): Promise<[string, VolumeLimit[]]> => [
    name,
    await volumeLimitsOn(name, reader, cluster),
  ];
  const [users, volumeLimits] = await Promise.all([
    readUsers(
      reader,
      unsettled.filter(({ pod }) => pod && pod.status?.phase !== 'Running'),
      cluster,
    ),
    Promise.all([...new Set(nodes)].slice(0, MOST_NODES).map(limitsOn)),
  ]);
  return { users, volumeLimits: new Map(volumeLimits) };
}

async function readUsers(
  reader: OptionalReader,
  questions: readonly Question[],
  cluster: ClusterSnapshot,
): Promise<Neighbours['users']> {
  const exclusive = questions.flatMap(({ requests }) =>
    requests.flatMap(({ claim, selectedNode }) => {
      if (!claim?.spec?.accessModes?.includes('ReadWriteOncePod')) return [];
      const [volume, selected] = [boundVolumeOf(claim, cluster), cluster.nodes.named(selectedNode ?? '')];
      const within = volume ? cluster.nodes.reaching(volume) : selected && [selected];
      return { key: claimKey(claim.metadata), namespace: claim.metadata.namespace ?? '', within };
    }),
  );
  const keys = new Set(exclusive.map(({ key }) => key));
  const usersIn = async (scopes: Scope[]): Promise<Neighbours['users']> => {
    const unknown = 'whether another pod holds a ReadWriteOncePod PVC';
    const pods = await Promise.all(scopes.map((scope) => readPods(reader, scope, unknown)));
    const uses = pods
      .flat()
      .flatMap((pod) => pod.claims.filter((key) => keys.has(key)).map((key) => ({ ...pod, key })));
    return groupBy(uses, ({ key }) => key);
  };

  // A pod that uses a local volume is nearly always on the volume's node, so that is searched first. If none is found,
  // the whole namespace is searched, because nodeName can put a pod elsewhere.
  const nearby = await usersIn(
    [...groupBy(exclusive, ({ namespace }) => namespace)].flatMap(([namespace, claims]) =>
      fewNodes(claims.map(({ within }) => within)).map(({ name }) => ({
        namespace,
        fields: { 'spec.nodeName': name },
      })),
    ),
  );
  const namespaces = new Set(
    exclusive.filter(({ key }) => !nearby.has(key)).map(({ namespace }) => namespace),
  );
  return new Map([...nearby, ...(await usersIn(Array.from(namespaces, (namespace) => ({ namespace }))))]);
}

/** Returns all of these nodes, or none if there are many of them or if one group stands for every node. */
function fewNodes(groups: readonly (Iterable<NodeInfo> | undefined)[]): NodeInfo[] {
  const nodes = new Set<NodeInfo>();
  for (const group of groups) {
    for (const node of group ?? []) nodes.add(node);
    if (!group || nodes.size > MOST_NODES) return [];
  }
  return [...nodes];
}

async function volumeLimitsOn(
  node: string,
  reader: OptionalReader,
  cluster: ClusterSnapshot,
): Promise<VolumeLimit[]> {
  const unknown = 'whether a node has reached its limit of volumes';
  const [drivers] =
    (await reader.list({ resource: CSI_NODES, name: node, project: ({ spec }) => spec.drivers }, unknown)) ??
    [];
  // The server sends null for no drivers.
  const limits = (drivers ?? []).flatMap(({ name, allocatable }) =>
    allocatable?.count === undefined ? [] : { driver: name, limit: allocatable.count },
  );
  if (limits.length === 0) return [];
  const pods = await readPods(reader, { fields: { 'spec.nodeName': node } }, unknown);
  const volumes = pods.flatMap(({ claims }) => claims.flatMap((key) => cluster.volumesNaming(key)));
  return limits.map(({ driver, limit }) => ({ driver, limit, inUse: handlesOf(driver, volumes) }));
}

function handlesOf(driver: string, volumes: readonly VolumeObject[]): Set<string> {
  return new Set(
    volumes.flatMap(({ spec, status }) =>
      spec?.csi?.driver === driver && status?.phase !== 'Released' ? spec.csi.volumeHandle : [],
    ),
  );
}

type Scope = Pick<Collection, 'namespace' | 'fields'>;

async function readPods(reader: OptionalReader, scope: Scope, unknown: string): Promise<OtherPod[]> {
  return (await reader.list({ resource: PODS, ...scope, project: neighbourOf }, unknown)) ?? [];
}

function neighbourOf(pod: PodObject): OtherPod | undefined {
  const { metadata, spec, status } = pod;
  const node = spec?.nodeName ?? status?.nominatedNodeName;
  if (!node || status?.phase === 'Succeeded' || status?.phase === 'Failed') return undefined;
  return {
    name: metadata.name,
    node,
    isRunning: status?.phase === 'Running',
    claims: claimKeysOf(pod),
  };
}
