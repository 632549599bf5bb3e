// `status --volumes` says who uses the room: each volume with its PVC and its pods, the largest first.
import { MultiMap } from '../../basics/multimap.ts';
import { compareBytes, compareNames, counted, readableBytes, sum } from '../../basics/units.ts';
import { type PodObject, PODS, type VolumeObject, VOLUMES } from '../../kube/resources.ts';
import { formatTerm } from '../../kube/selectors.ts';
import { isFinished } from '../../scheduling/pod.ts';
import { reachOf } from '../../scheduling/volumes.ts';
import { claimKey } from '../../storage/claim.ts';
import { claimKeysOf } from '../../storage/pod-claims.ts';
import { type Volume, volumeOf } from '../../storage/volume.ts';
import { showFailedReads } from '../caveats.ts';
import { describeMissingNamespace } from '../names.ts';
import type { TextPage } from '../page.ts';
import { describeSegment, listed, noSuch } from '../prose.ts';
import type { ClusterReader, FailedReads } from '../reader.ts';
import { ClusterSnapshot } from '../snapshot.ts';
import { CLASSES, NODES } from '../sources.ts';
import { selectedNode, type StatusOptions } from './selection.ts';

/** This is the JSON output. */
export interface VolumeList extends FailedReads {
  volumes: VolumeUse[];
  notFound: string[];
}

export interface VolumeUse {
  name: string;
  storageClass: string;
  bytes: bigint;
  /** The name of the one node that reaches it, or else its node affinity as a selector. */
  node: string | null;
  segment: string;
  use: Volume['use'];
  /** Those of its PVC, which is gone if the PV is `retained` or `deleting`. */
  namespace: string | null;
  claim: string | null;
  /** The pods that use it and have not finished. It is null if they could not be read. */
  pods: string[] | null;
}

const MOST_ROWS = 100;

export async function listVolumes(reader: ClusterReader, options: StatusOptions): Promise<VolumeList> {
  const { namespace, driver, className } = options;
  const [nodes, classes] = await Promise.all([reader.list(NODES), reader.list(CLASSES)]);
  const cluster = new ClusterSnapshot({ nodes, classes });
  const node = selectedNode(cluster, options);
  const drivers = new Set(classes.map(({ provisioner }) => provisioner));
  const classNames = new Set(cluster.classes.keys());

  const project = (volume: VolumeObject): VolumeUse | undefined => {
    const { className: storageClass, bytes, use } = volumeOf(volume);
    const { csi, claimRef } = volume.spec ?? {};
    const provisioner = csi?.driver ?? cluster.classes.get(storageClass)?.provisioner ?? '';
    drivers.add(provisioner);
    classNames.add(storageClass);
    const reaching = cluster.nodes.reaching(volume);
    const isWanted =
      (driver ?? provisioner) === provisioner &&
      (className ?? storageClass) === storageClass &&
      (namespace ?? claimRef?.namespace) === claimRef?.namespace &&
      (!node || reaching.has(node));
    if (!isWanted) return undefined;
    const segment = reachOf(volume).map(formatTerm).join(' or ');
    const [only] = reaching.size === 1 && segment ? reaching : [];
    const owner = { namespace: claimRef?.namespace ?? null, claim: claimRef?.name ?? null };
    return {
      name: volume.metadata.name,
      storageClass,
      bytes,
      node: only?.name ?? null,
      segment,
      use,
      ...owner,
      pods: null,
    };
  };
  const users = new MultiMap<string>();
  const note = (pod: PodObject): undefined => {
    for (const key of isFinished(pod) ? [] : claimKeysOf(pod)) users.add(key, pod.metadata.name);
  };
  const [volumes, pods] = await Promise.all([
    reader.list({ resource: VOLUMES, project }),
    reader.ifPermitted.list({ resource: PODS, namespace, project: note }, 'which pods use the volumes'),
  ]);
  for (const volume of volumes) {
    const key = claimKey({ namespace: volume.namespace ?? '', name: volume.claim ?? '' });
    // A Released PV still names its PVC, and a new PVC may have that name.
    if (volume.use !== 'bound') volume.pods = [];
    else if (pods) volume.pods = [...users.get(key)].sort(compareNames);
  }
  const notFound = [
    driver !== undefined && !drivers.has(driver) && noSuch('driver', driver, drivers),
    className !== undefined && !classNames.has(className) && noSuch('StorageClass', className, classNames),
    namespace !== undefined && volumes.length === 0 && (await describeMissingNamespace(reader, namespace)),
  ].filter((sentence) => typeof sentence === 'string');
  volumes.sort((a, b) => compareBytes(b.bytes, a.bytes) || compareNames(a.name, b.name));
  return { volumes, notFound, ...reader.failedReads };
}

export function showVolumes(page: TextPage, list: VolumeList, showsAll: boolean): void {
  const { volumes, notFound } = list;
  const { wide } = page.layout;
  for (const sentence of notFound) page.say(sentence, { tone: 'bad' });
  const shown = showsAll ? volumes : volumes.slice(0, MOST_ROWS);
  const titles = ['SIZE', 'PVC', 'POD', 'STORAGECLASS', 'WHERE', ...(wide ? ['PV'] : [])];
  if (volumes.length > 0) {
    page.table(
      titles.map((title) => ({ title, alignRight: title === 'SIZE', shrinks: title !== 'SIZE' })),
      shown.map((volume) => {
        const { name, bytes, namespace, claim, use, pods, storageClass, node, segment } = volume;
        const owner =
          use === 'bound'
            ? `${namespace ?? ''}/${claim ?? ''}`
            : `(${use === 'available' ? 'Available' : 'Released'} PV ${name})`;
        const user = pods ? listed(pods) || '(no pod)' : '?';
        return {
          cells: [
            readableBytes(bytes, 'up'),
            owner,
            user,
            storageClass,
            node ?? describeSegment(segment, wide),
            name,
          ].slice(0, titles.length),
          tone: pods?.length === 0 ? 'warning' : undefined,
        };
      }),
    );
    page.gap();
  }
  const idle = volumes.filter(({ pods }) => pods?.length === 0);
  const total = (some: readonly VolumeUse[]): string =>
    `${counted(some.length, 'volume')} of ${readableBytes(sum(some), 'up')}`;
  page.say(
    volumes.length === 0
      ? 'No volume matches.'
      : `In all: ${total(volumes)}.${idle.length > 0 ? ` No pod uses ${total(idle)}.` : ''}`,
  );
  if (shown.length < volumes.length) page.say(`These are the ${MOST_ROWS} largest. --all shows every one.`);
  showFailedReads(page, list);
}
