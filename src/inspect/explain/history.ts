// Reads what has happened to PVCs that lack their volume or part of it: their Events, and the source of their data.
import * as kube from '../../kube/resources.ts';
import { isBound } from '../../storage/claim.ts';
import { sizeOf } from '../../storage/volume.ts';
import { describeEvent, PROVISIONING_FAILED, readEventsOf, timeOf } from '../events.ts';
import { type ClusterReader, type OptionalReader, UNREADABLE } from '../reader.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { volumesPromisedTo } from './free-volumes.ts';
import type { ClaimRequest, Question } from './question.ts';

// Reading the data source of one PVC costs up to three requests.
const MOST_SOURCES = 50;

/** `claimReader` reads the Events and the sources of the PVCs. */
export async function withHistory(
  questions: readonly Question[],
  reader: ClusterReader,
  claimReader: OptionalReader,
  cluster: ClusterSnapshot,
): Promise<Question[]> {
  const claims = questions.flatMap(({ requests }) =>
    requests.flatMap((request) => (request.claim && !isComplete(request, cluster) ? request.claim : [])),
  );
  const copies = new Map(
    claims.filter((claim) => !isBound(claim) && sourceOf(claim)).map((claim) => [claim.metadata.uid, claim]),
  );
  const podsWithoutClaim = questions.flatMap(({ pod, requests }) =>
    pod && requests.some(isMissingEphemeral) ? pod.metadata : [],
  );
  const [claimEvents, podEvents, sources] = await Promise.all([
    readEventsOf(
      claimReader,
      'PersistentVolumeClaim',
      claims.map(({ metadata }) => metadata),
      'what Events a PVC has',
    ),
    readEventsOf(
      reader.ifPossible,
      'Pod',
      podsWithoutClaim,
      "why an ephemeral volume's PVC has not been created",
    ),
    Promise.all(
      [...copies]
        .slice(0, MOST_SOURCES)
        .map(async ([uid, claim]) => [uid, await readSource(claim, claimReader, cluster)] as const),
    ).then((entries) => new Map(entries)),
  ]);

  const complete = (request: ClaimRequest, pod: kube.PodObject | undefined): ClaimRequest => {
    if (pod && isMissingEphemeral(request)) {
      const warning = ephemeralWarning(request, pod, podEvents.get(pod.metadata.uid) ?? []);
      return { ...request, lastWarning: warning && describeEvent(warning) };
    }
    const uid = request.claim?.metadata.uid ?? '';
    const events = claimEvents.get(uid) ?? [];
    const warning = events.findLast(({ type }) => type === 'Warning');
    const hasVolume =
      Boolean(request.claim?.spec?.volumeName) || volumesPromisedTo(request, cluster).length > 0;
    return {
      ...request,
      ...sources.get(uid),
      lastWarning: warning && describeEvent(warning),
      isProvisioningFailing:
        warning?.reason === PROVISIONING_FAILED && !hasVolume && !isOutdated(warning, events),
    };
  };
  return questions.map((question) => ({
    ...question,
    requests: question.requests.map((request) => complete(request, question.pod)),
  }));
}

/** Whether the PVC is bound to a PV of the full requested size. Its warnings then no longer matter. */
function isComplete({ claim, bytes }: ClaimRequest, cluster: ClusterSnapshot): boolean {
  const volume = claim && isBound(claim) ? cluster.volumeOf(claim) : undefined;
  return volume !== undefined && sizeOf(volume) >= bytes;
}

function isMissingEphemeral({ isEphemeral, obstacle }: ClaimRequest): boolean {
  return isEphemeral === true && obstacle === 'claim-missing';
}

/** The controller stops at the first volume that fails, so that failure holds back the pod's later volumes too. */
function ephemeralWarning(
  { name = '' }: ClaimRequest,
  { metadata }: kube.PodObject,
  events: readonly kube.EventObject[],
): kube.EventObject | undefined {
  const failures = events.filter(({ reason }) => reason === 'FailedBinding');
  const volume = name.slice(metadata.name.length + 1);
  return (
    failures.findLast(({ message }) => message?.startsWith(`ephemeral volume ${volume}:`)) ?? failures.at(-1)
  );
}

/**
 * Whether a later Event has superseded the failure. Every retry begins with a Provisioning Event, so such an Event
 * supersedes only a failure that has happened just once.
 */
function isOutdated(failure: kube.EventObject, events: readonly kube.EventObject[]): boolean {
  const failures = events.filter(({ reason }) => reason === PROVISIONING_FAILED);
  const isRepeated = failures.length > 1 || (failure.series?.count ?? failure.count ?? 1) > 1;
  return events.some(
    (event) =>
      timeOf(event) > timeOf(failure) &&
      (event.reason === 'ProvisioningSucceeded' || (event.reason === 'Provisioning' && !isRepeated)),
  );
}

function sourceOf({
  spec,
}: kube.ClaimObject): { kind: string; name: string; namespace?: string } | undefined {
  return spec?.dataSourceRef ?? spec?.dataSource;
}

async function readSource(
  claim: kube.ClaimObject,
  reader: OptionalReader,
  cluster: ClusterSnapshot,
): Promise<Pick<ClaimRequest, 'source' | 'awaitedSource'>> {
  const { kind = '', name = '', namespace = claim.metadata.namespace } = sourceOf(claim) ?? {};
  const read = <T extends kube.Stored>(target: kube.Target<T>): Promise<T | undefined | typeof UNREADABLE> =>
    reader.get(target, "where a PVC's source is");
  const get = async <T extends kube.Stored>(target: kube.Target<T>): Promise<T | undefined> => {
    const object = target.name === undefined ? undefined : await read(target);
    return object === UNREADABLE ? undefined : object;
  };

  if (kind === 'PersistentVolumeClaim') {
    const original = await read({ resource: kube.CLAIMS, namespace, name });
    if (original === UNREADABLE) return {};
    if (original && isBound(original)) return { source: cluster.volumeOf(original) };
    return {
      awaitedSource: `its source, PVC ${name}, which ${original ? 'has no volume yet' : 'does not exist'}`,
    };
  }
  if (kind !== 'VolumeSnapshot')
    return { awaitedSource: `a volume populator to fill a volume from the ${kind} ${name}` };

  const snapshot = await read({ resource: kube.SNAPSHOTS, namespace, name });
  if (snapshot === UNREADABLE) return {};
  if (!snapshot) return { awaitedSource: `its source, the VolumeSnapshot ${name}, which does not exist` };
  // The VolumeSnapshotContent knows the volume even if its PVC has been replaced since.
  const content = await get({
    resource: kube.SNAPSHOT_CONTENTS,
    name: snapshot.status?.boundVolumeSnapshotContentName,
  });
  const { driver, source: { volumeHandle } = {} } = content?.spec ?? {};
  const source =
    volumeHandle === undefined
      ? cluster.volumeOf(
          await get({
            resource: kube.CLAIMS,
            namespace,
            name: snapshot.spec?.source?.persistentVolumeClaimName,
          }),
        )
      : cluster.lists.volumes?.find(
          ({ spec }) => spec?.csi?.driver === driver && spec?.csi?.volumeHandle === volumeHandle,
        );
  const isUnready = !snapshot.status?.boundVolumeSnapshotContentName || content?.status?.readyToUse === false;
  return {
    source,
    awaitedSource: isUnready ? `its source, the VolumeSnapshot ${name}, which is not ready` : undefined,
  };
}
