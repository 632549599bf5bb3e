// Reads what has happened to PVCs that lack their volume or part of it: their Events, and the source of their data.
import * as kube from '../../../kube/resources.ts';
import { arrivalOf } from '../../../storage/arrival.ts';
import { isBound } from '../../../storage/claim.ts';
import { STEPPED_ASIDE } from '../../../storage/gate-marks.ts';
import { isOrderEvent } from '../../../storage/node-orders.ts';
import { readEventsOf } from '../../events.ts';
import { growthOf } from '../../expansions.ts';
import type { InstalledGate } from '../../gate-status.ts';
import { type ClusterReader, type OptionalReader, UNREADABLE } from '../../reader.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { boundVolumeOf, type ClaimRequest, type DataSource, type Question } from './question.ts';

// Reading the data source of one PVC costs up to three requests.
const MOST_SOURCES = 50;

/** `claimReader` reads the Events and the sources of the PVCs. */
export async function withHistory(
  questions: readonly Question[],
  { ifPossible }: ClusterReader,
  claimReader: OptionalReader,
  cluster: ClusterSnapshot,
  gate: InstalledGate,
): Promise<Question[]> {
  const unfinished = questions
    .flatMap(({ requests }) => requests)
    .filter(({ claim }) => {
      const volume = boundVolumeOf(claim, cluster);
      return !claim || !volume || growthOf(claim, volume) > 0n;
    });
  const claims = [
    ...new Map(unfinished.flatMap(({ claim }) => (claim ? [[claim.metadata.uid, claim]] : []))).values(),
  ];
  const copies = claims.filter((claim) => !isBound(claim) && sourceOf(claim)).slice(0, MOST_SOURCES);
  const podsWhere = (holds: (requests: ClaimRequest[]) => boolean): kube.Metadata[] =>
    questions.flatMap(({ pod, requests }) => (pod && holds(requests) ? pod.metadata : []));
  const [claimEvents, ephemeralEvents, gateEvents, sources] = await Promise.all([
    readEventsOf(
      claimReader,
      'PersistentVolumeClaim',
      claims.map(({ metadata }) => metadata),
      'what Events a PVC has',
    ),
    readEventsOf(
      ifPossible,
      'Pod',
      podsWhere((requests) => requests.some(isMissingEphemeral)),
      "why an ephemeral volume's PVC has not been created",
    ),
    readEventsOf(
      ifPossible,
      'Pod',
      gate.annotations ? podsWhere(mayHaveGateEvents) : [],
      'whether the placement gate has stepped aside or ordered a node',
    ),
    Promise.all(
      copies.map(
        async (claim) => [claim.metadata.uid, await readSource(claim, claimReader, cluster)] as const,
      ),
    ).then((entries) => new Map(entries)),
  ]);

  return questions.map((question) => {
    const { name: podName = '', uid: podUid = '' } = question.pod?.metadata ?? {};
    const requests = question.requests.map((request) => {
      const uid = request.claim?.metadata.uid ?? '';
      const events = isMissingEphemeral(request)
        ? ephemeralFailure(request.name?.slice(podName.length + 1), ephemeralEvents.get(podUid))
        : claimEvents.get(uid);
      return { ...request, events, source: sources.get(uid) };
    });
    const hasGateSteppedAside = gateEvents.get(podUid)?.some(({ reason }) => reason === STEPPED_ASIDE);
    const nodeOrder = awaitsNode(requests) ? gateEvents.get(podUid)?.findLast(isOrderEvent) : undefined;
    return { ...question, requests, hasGateSteppedAside, nodeOrder: nodeOrder?.message };
  });
}

function mayHaveGateEvents(requests: readonly ClaimRequest[]): boolean {
  return awaitsNode(requests) || (requests.length > 1 && requests.some(({ selectedNode }) => selectedNode));
}

function awaitsNode(requests: readonly ClaimRequest[]): boolean {
  return requests.some(({ claim, selectedNode }) => claim && !isBound(claim) && !selectedNode);
}

function isMissingEphemeral({ isEphemeral, obstacle }: ClaimRequest): boolean {
  return isEphemeral === true && obstacle === 'claim-missing';
}

/** The controller stops at the first volume that fails, so that failure holds back the pod's later volumes too. */
function ephemeralFailure(volume = '', podEvents: readonly kube.EventObject[] = []): kube.EventObject[] {
  const failures = podEvents.filter(({ reason }) => reason === 'FailedBinding');
  const own = failures.filter(({ message }) => message?.startsWith(`ephemeral volume ${volume}:`));
  return own.length > 0 ? own : failures;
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
): Promise<DataSource> {
  const { kind = '', name = '', namespace = claim.metadata.namespace } = sourceOf(claim) ?? {};
  const read = <T extends kube.Stored>(target: kube.Target<T>): Promise<T | undefined | typeof UNREADABLE> =>
    reader.get(target, "where a PVC's source is");
  const get = async <T extends kube.Stored>(target: kube.Target<T>): Promise<T | undefined> => {
    const object = target.name === undefined ? undefined : await read(target);
    return object === UNREADABLE ? undefined : object;
  };

  const arrival = arrivalOf(claim);
  if (arrival === 'clone') {
    const original = await read({ resource: kube.CLAIMS, namespace, name });
    if (original === UNREADABLE) return { kind, name };
    if (original && isBound(original)) return { kind, name, volume: boundVolumeOf(original, cluster) };
    return { kind, name, problem: original ? 'has no volume yet' : 'does not exist' };
  }
  const snapshot =
    arrival === 'snapshot' ? await read({ resource: kube.SNAPSHOTS, namespace, name }) : UNREADABLE;
  if (snapshot === UNREADABLE) return { kind, name };
  if (!snapshot) return { kind, name, problem: 'does not exist' };
  // The VolumeSnapshotContent knows the volume even if its PVC has been replaced since.
  const contentName = snapshot.status?.boundVolumeSnapshotContentName;
  const content = await get({ resource: kube.SNAPSHOT_CONTENTS, name: contentName });
  const { driver, source: { volumeHandle } = {} } = content?.spec ?? {};
  const claimName = snapshot.spec?.source?.persistentVolumeClaimName;
  const volume =
    volumeHandle === undefined
      ? boundVolumeOf(await get({ resource: kube.CLAIMS, namespace, name: claimName }), cluster)
      : cluster.lists.volumes?.find(
          ({ spec }) => spec?.csi?.driver === driver && spec?.csi?.volumeHandle === volumeHandle,
        );
  const isUnready = !contentName || (content ?? snapshot).status?.readyToUse === false;
  return { kind, name, volume, problem: isUnready ? 'is not ready' : undefined };
}
