// Reads what is behind a claim: its last warning, and the volume that it is to be a copy of.
import * as kube from '../../kube/resources.ts';
import { isBound } from '../../scheduling/claims.ts';
import { sizeOf } from '../../scheduling/volumes.ts';
import { FORBIDDEN, type ClusterReader } from '../reader.ts';
import type { ClusterSnapshot } from './cluster.ts';
import type { ClaimRequest } from './question.ts';

export async function withHistory(
  need: ClaimRequest,
  reader: ClusterReader,
  cluster: ClusterSnapshot,
): Promise<ClaimRequest> {
  const { claim } = need;
  if (!claim) return need;
  const volume = isBound(claim) ? cluster.volumeOf(claim) : undefined;
  // The warnings of a claim that has all it asked for are over.
  if (volume && sizeOf(volume) >= need.bytes) return need;
  const [lastWarning, source] = await Promise.all([
    readLastWarning(claim, reader),
    isBound(claim) ? undefined : readSource(claim, reader, cluster),
  ]);
  return { ...need, lastWarning, source };
}

async function readLastWarning(
  { metadata }: kube.ClaimObject,
  reader: ClusterReader,
): Promise<string | undefined> {
  const events = await reader.listIfPermitted(
    {
      resource: kube.EVENTS,
      namespace: metadata.namespace,
      fields: { 'involvedObject.uid': metadata.uid, type: 'Warning' },
      project: (event) => event,
    },
    'what Events a claim has',
  );
  const last = events?.sort((a, b) => timeOf(a) - timeOf(b)).at(-1);
  return last && [last.reason, last.message].filter(Boolean).join(': ');
}

/** The old and the new Events API keep it in different fields. */
function timeOf({ series, lastTimestamp, eventTime, metadata }: kube.EventObject): number {
  return Date.parse(
    series?.lastObservedTime ?? lastTimestamp ?? eventTime ?? metadata.creationTimestamp ?? '',
  );
}

async function readSource(
  { metadata, spec }: kube.ClaimObject,
  reader: ClusterReader,
  cluster: ClusterSnapshot,
): Promise<kube.VolumeObject | undefined> {
  const { kind, name } = spec?.dataSourceRef ?? spec?.dataSource ?? {};
  const namespace = spec?.dataSourceRef?.namespace ?? metadata.namespace;
  const get = async <T extends kube.Stored>(target: kube.Target<T>): Promise<T | undefined> => {
    if (target.name === undefined) return undefined;
    const object = await reader.getIfPermitted(target, "where a claim's source is");
    return object === FORBIDDEN ? undefined : object;
  };
  const volumeOfClaim = async (name: string | undefined): Promise<kube.VolumeObject | undefined> =>
    cluster.volumeOf(await get({ resource: kube.CLAIMS, namespace, name }));

  if (kind === 'PersistentVolumeClaim') return volumeOfClaim(name);
  if (kind !== 'VolumeSnapshot') return undefined;
  const snapshot = await get({ resource: kube.SNAPSHOTS, namespace, name });
  // The content knows the volume even if its claim has been replaced since.
  const content = await get({
    resource: kube.SNAPSHOT_CONTENTS,
    name: snapshot?.status?.boundVolumeSnapshotContentName,
  });
  const { driver, source } = content?.spec ?? {};
  if (source?.volumeHandle === undefined)
    return volumeOfClaim(snapshot?.spec?.source?.persistentVolumeClaimName);
  return cluster.lists.volumes?.find(
    (volume) => volume.spec?.csi?.driver === driver && volume.spec?.csi?.volumeHandle === source.volumeHandle,
  );
}
