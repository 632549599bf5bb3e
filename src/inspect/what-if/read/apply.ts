// Works out what applying some objects would change. Scaling a workload and expanding a PVC are such applies too.
import { groupBy } from '../../../basics/multimap.ts';
import {
  type ClaimObject,
  CLAIMS,
  controllerOf,
  type PodObject,
  PODS,
  type Resource,
  type Stored,
} from '../../../kube/resources.ts';
import { termOfSelector } from '../../../kube/selectors.ts';
import { isFinished } from '../../../scheduling/pod.ts';
import { claimKey, classNameOf, isBound, requestedBytes } from '../../../storage/claim.ts';
import { claimKeysOf } from '../../../storage/pod-claims.ts';
import { type ClaimRequest, requestOf } from '../../explain/read/question.ts';
import { questionsOfPods } from '../../explain/read/subjects.ts';
import type { ClusterReader } from '../../reader.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { resourceOf, type WorkloadKind, type WorkloadObject } from '../../workloads.ts';
import { type RolloutStep, stepsOf } from './controllers.ts';
import type { Desired } from './manifest.ts';
import { emptyScenario, type Hindrance, type Newcomer, type Resize, type Scenario } from './scenario.ts';
import { claimFrom, ephemeralClaimsOf, isWithin, podFrom } from './templates.ts';

const REVISION = 'deployment.kubernetes.io/revision';

/** What one pod or workload of the input leads to. */
interface OwnerSteps {
  owner: string;
  steps: RolloutStep[];
  hindrances?: Hindrance[];
  exists?: boolean;
}

export async function scenarioOfApply(
  reader: ClusterReader,
  desired: Desired,
  cluster: ClusterSnapshot,
): Promise<Scenario> {
  const { pods, claims, workloads, skipped } = desired;
  const rollouts: OwnerSteps[] = [];
  for (const pod of pods) rollouts.push(await stepsOfPod(reader, pod));
  for (const { kind, object } of workloads)
    rollouts.push(await stepsOfWorkload(reader, kind, object, cluster));
  const { applied, resizes } = await readClaims(reader, claims);
  const isWaiting = ({ stored, wanted }: Resize): boolean =>
    !isBound(stored) && requestedBytes(stored) === requestedBytes(wanted);
  const requests = [
    ...applied.map((claim) => plannedRequest(claim, desired, cluster)),
    ...resizes.filter(isWaiting).map(({ stored }) => requestOf(stored)),
  ];
  rollouts.push(...(await stepsOfConsumers(reader, applied, rollouts)));
  const scenario = {
    ...scenarioOf(rollouts),
    resizes,
    skipped,
    isEmpty: rollouts.length + claims.length === 0,
  };
  for (const { stored, wanted } of resizes)
    if (wanted.spec?.storageClassName !== stored.spec?.storageClassName)
      scenario.hindrances.push({
        code: 'refused-by-api-server',
        field: 'storageClassName',
        name: stored.metadata.name,
      });

  const planned = new Map<string, { claim: ClaimObject; hasFixedTemplate?: boolean }>();
  for (const { steps, exists } of rollouts) {
    for (const step of steps.filter((each) => each.action === 'create')) {
      for (const claim of step.claims ?? [])
        planned.set(claimKey(claim.metadata), { claim, hasFixedTemplate: exists });
      for (const claim of ephemeralClaimsOf(step.pod)) planned.set(claimKey(claim.metadata), { claim });
    }
  }
  for (const claim of applied) planned.set(claimKey(claim.metadata), { claim });
  await readRequests(reader, scenario.newcomers, (request, pod) => {
    const { name, obstacle, isEphemeral } = request;
    const { claim, hasFixedTemplate } = planned.get(claimKey({ ...pod.metadata, name })) ?? {};
    // The PVC of an ephemeral volume goes with the old pod, even if the new one has the same name.
    return claim && (obstacle === 'claim-missing' || isEphemeral)
      ? { ...plannedRequest(claim, desired, cluster), isEphemeral, hasFixedTemplate }
      : request;
  });
  const used = new Set(scenario.newcomers.flatMap(({ pod }) => (pod ? claimKeysOf(pod) : [])));
  for (const request of requests) {
    const owner = `PersistentVolumeClaim/${request.name ?? ''}`;
    if (!used.has(claimKey(request.claim?.metadata ?? {})))
      scenario.newcomers.push({ role: 'named', requests: [request], owner, frees: [] });
  }
  return scenario;
}

/** Sorts the PVCs of the input into the new ones and those that exist. */
async function readClaims(
  reader: ClusterReader,
  claims: readonly ClaimObject[],
): Promise<{ applied: ClaimObject[]; resizes: Resize[] }> {
  const [applied, resizes]: [ClaimObject[], Resize[]] = [[], []];
  for (const wanted of claims) {
    const stored = await storedOf(reader, CLAIMS, wanted);
    const before = stored?.spec?.storageClassName;
    // A PVC that has no StorageClass may get one later.
    const storageClassName = before && (wanted.spec?.storageClassName ?? before);
    const spec = { ...stored?.spec, resources: wanted.spec?.resources, storageClassName };
    if (stored) resizes.push({ stored, wanted: { ...stored, spec } });
    else applied.push(claimFrom(wanted, wanted.metadata));
  }
  return { applied, resizes };
}

/** The pods outside the input that wait for one of its new PVCs. They decide where its volume goes. */
async function stepsOfConsumers(
  reader: ClusterReader,
  claims: readonly ClaimObject[],
  rollouts: readonly OwnerSteps[],
): Promise<OwnerSteps[]> {
  const keys = new Set(claims.map(({ metadata }) => claimKey(metadata)));
  const known = new Set(rollouts.flatMap(({ steps }) => steps.map(({ pod }) => pod.metadata.uid)));
  const project = (pod: PodObject): OwnerSteps | undefined =>
    !known.has(pod.metadata.uid) && claimKeysOf(pod).some((key) => keys.has(key))
      ? { owner: `Pod/${pod.metadata.name}`, steps: [{ action: 'keep', pod }] }
      : undefined;
  const list = (namespace?: string): Promise<OwnerSteps[] | undefined> =>
    reader.ifPossible.list(
      { resource: PODS, namespace, fields: { 'spec.nodeName': '', 'status.phase': 'Pending' }, project },
      'which pods wait for the new PVCs',
    );
  const namespaces = new Set(claims.map(({ metadata }) => metadata.namespace));
  return (await Promise.all([...namespaces].map(list))).flatMap((each) => each ?? []);
}

function storedOf<T extends Stored>(
  reader: ClusterReader,
  resource: Resource<T>,
  { metadata }: Stored,
): Promise<T | undefined> {
  return reader.get({ resource, namespace: metadata.namespace, name: metadata.name });
}

async function stepsOfPod(reader: ClusterReader, wanted: PodObject): Promise<OwnerSteps> {
  const stored = await storedOf(reader, PODS, wanted);
  const step: RolloutStep = stored
    ? { action: 'keep', pod: stored }
    : { action: 'create', pod: podFrom(wanted, wanted.metadata) };
  return { owner: `Pod/${wanted.metadata.name}`, steps: [step] };
}

async function stepsOfWorkload(
  reader: ClusterReader,
  kind: WorkloadKind,
  wanted: WorkloadObject,
  cluster: ClusterSnapshot,
): Promise<OwnerSteps> {
  const { name } = wanted.metadata;
  const stored = await storedOf(reader, resourceOf(kind), wanted);
  const all = stored ? await podsOf(reader, kind, stored) : [];
  const going = all
    .filter(({ metadata }) => metadata.deletionTimestamp)
    .map((pod): RolloutStep => ({ action: 'delete', pod }));
  const pods = all.filter(({ metadata }) => !metadata.deletionTimestamp);
  const isBehind = stored ? await readRollout(reader, kind, stored) : () => false;
  const steps = [...going, ...stepsOf({ kind, wanted, stored, pods, isBehind }, cluster.nodes.all)];
  const hindrances = steps.flatMap((step): Hindrance | [] =>
    step.action === 'delete' && step.isByHand ? { code: 'rollout-stuck', name: step.pod.metadata.name } : [],
  );
  const [after, before] = [wanted, stored ?? wanted].map(({ spec }) =>
    (spec?.volumeClaimTemplates ?? []).map((claim) => [
      claim.metadata?.name,
      claim.metadata?.labels,
      claim.spec,
    ]),
  );
  if (!isWithin(after, before))
    hindrances.push({ code: 'refused-by-api-server', field: 'volumeClaimTemplates', name });
  return { owner: `${kind}/${name}`, steps, hindrances, exists: stored !== undefined };
}

/** Returns a function that says whether a pod was made from an earlier template than the stored one. */
async function readRollout(
  reader: ClusterReader,
  kind: WorkloadKind,
  { metadata, status = {} }: WorkloadObject,
): Promise<(pod: PodObject) => boolean> {
  const differs = (label: string, current: string | undefined) => (pod: PodObject) =>
    current !== undefined && (pod.metadata.labels?.[label] ?? current) !== current;
  if (kind === 'DaemonSet')
    return differs(
      'pod-template-generation',
      metadata.annotations?.['deprecated.daemonset.template.generation'],
    );
  if (kind !== 'Deployment' || status.replicas === status.updatedReplicas)
    return differs('controller-revision-hash', status.updateRevision);
  const ifNewest = ({ metadata: own }: WorkloadObject): string | undefined =>
    controllerOf(own.ownerReferences)?.uid === metadata.uid &&
    own.annotations?.[REVISION] === metadata.annotations?.[REVISION]
      ? own.name.slice(metadata.name.length + 1)
      : undefined;
  const hashes = await reader.ifPermitted.list(
    { resource: resourceOf('ReplicaSet'), namespace: metadata.namespace, project: ifNewest },
    'which pods a rollout has yet to replace',
  );
  return differs('pod-template-hash', hashes?.[0]);
}

function scenarioOf(rollouts: readonly OwnerSteps[]): Scenario {
  const scenario = { ...emptyScenario(), hindrances: rollouts.flatMap(({ hindrances = [] }) => hindrances) };
  const turns = new Map<Newcomer | undefined, number>();
  for (const { owner, steps } of rollouts) {
    let last: Newcomer | undefined;
    for (const step of steps) {
      const { action, pod } = step;
      if (action === 'delete') (last?.frees ?? scenario.leaving).push(pod);
      else if (action === 'keep' && pod.spec?.nodeName) scenario.staying.push({ pod, owner });
      else {
        const follows = action === 'create' && step.waits ? last : undefined;
        last = { role: 'named', requests: [], pod, owner, follows, frees: [] };
        turns.set(last, (turns.get(follows) ?? 0) + Number(action === 'create'));
        scenario.newcomers.push(last);
      }
    }
  }
  // Controllers work side by side, so the second pod of an ordered StatefulSet comes after the first of every workload.
  scenario.newcomers.sort((a, b) => (turns.get(a) ?? 0) - (turns.get(b) ?? 0));
  return scenario;
}

/** Reads the PVCs of the newcomers' pods. `adapt` says what becomes of each. */
export async function readRequests(
  reader: ClusterReader,
  newcomers: readonly Newcomer[],
  adapt: (request: ClaimRequest, pod: PodObject) => ClaimRequest,
): Promise<void> {
  // A user may be allowed to list PVCs in some namespaces only.
  for (const [namespace, group] of groupBy(newcomers, ({ pod }) => pod?.metadata.namespace ?? '')) {
    const pods = group.flatMap(({ pod }) => pod ?? []);
    const questions = await questionsOfPods(pods, () => 'named', reader.ifPermitted, namespace);
    const byPod = new Map(questions.map(({ pod, requests }) => [pod?.metadata.uid, requests]));
    for (const newcomer of group) {
      const { pod } = newcomer;
      if (pod) newcomer.requests = (byPod.get(pod.metadata.uid) ?? []).map((request) => adapt(request, pod));
    }
  }
}

function plannedRequest(claim: ClaimObject, { skipped }: Desired, cluster: ClusterSnapshot): ClaimRequest {
  const storageClassName = claim.spec?.storageClassName ?? cluster.defaultClassName;
  const completed = { ...claim, spec: { ...claim.spec, storageClassName } };
  const className = classNameOf(completed);
  const storageClass = cluster.classes.get(className);
  // What becomes of a StorageClass or a PV that comes with the same apply is unknown.
  const dependsOnSkipped = skipped.some(({ kind, name }) =>
    kind === 'StorageClass'
      ? !storageClass && [name, ''].includes(className)
      : kind === 'PersistentVolume' &&
        !cluster.volumes.has(name) &&
        (name === claim.spec?.volumeName || cluster.objectsOf(className).length === 0),
  );
  return { ...requestOf(completed), isPlanned: true, obstacle: dependsOnSkipped ? 'unknown' : undefined };
}

function podsOf(
  reader: ClusterReader,
  kind: WorkloadKind,
  { metadata, spec }: WorkloadObject,
): Promise<PodObject[]> {
  if (!spec?.selector) return Promise.resolve([]);
  const isOwn = (pod: PodObject): boolean => {
    const owner = controllerOf(pod.metadata.ownerReferences);
    const replicaSet = `${metadata.name}-${pod.metadata.labels?.['pod-template-hash'] ?? ''}`;
    return kind === 'Deployment' ? owner?.name === replicaSet : owner?.uid === metadata.uid;
  };
  return reader.list({
    resource: PODS,
    namespace: metadata.namespace,
    labelExpressions: termOfSelector(spec.selector),
    project: (pod) => (isOwn(pod) && !isFinished(pod) ? pod : undefined),
  });
}
