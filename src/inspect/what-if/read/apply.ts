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
import { claimKey, classNameOf, requestedBytes } from '../../../storage/claim.ts';
import { claimKeysOf } from '../../../storage/pod-claims.ts';
import { type ClaimRequest, requestOf } from '../../explain/read/question.ts';
import { questionsOfPods } from '../../explain/read/subjects.ts';
import type { ClusterReader } from '../../reader.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { resourceOf, type WorkloadKind, type WorkloadObject } from '../../workloads.ts';
import { type RolloutStep, stepsOf } from './controllers.ts';
import type { Desired } from './manifest.ts';
import { emptyScenario, type Newcomer, type Scenario } from './scenario.ts';
import { claimFrom, ephemeralClaimsOf, isPlanned, isWithin, podFrom } from './templates.ts';

export async function scenarioOfApply(
  reader: ClusterReader,
  desired: Desired,
  cluster: ClusterSnapshot,
): Promise<Scenario> {
  const { pods, claims, workloads, skipped } = desired;
  const scenario = {
    ...emptyScenario(),
    skipped,
    isEmpty: pods.length + claims.length + workloads.length === 0,
  };
  const storedOf = <T extends Stored>(
    resource: Resource<T>,
    { metadata: { namespace, name } }: Stored,
  ): Promise<T | undefined> => reader.get({ resource, namespace, name });

  const planned = new Map<string, ClaimObject>();
  const plan = (claim: ClaimObject): unknown => planned.set(claimKey(claim.metadata), claim);
  const turns = new Map<Newcomer | undefined, number>();
  const follow = (owner: string, steps: readonly RolloutStep[]): void => {
    let last: Newcomer | undefined;
    for (const step of steps) {
      const { pod } = step;
      if (step.action === 'delete') (last?.frees ?? scenario.leaving).push(pod);
      else if (step.action === 'keep' && pod.spec?.nodeName) scenario.staying.push({ pod, owner });
      else {
        const { claims: own = [], waits } = step.action === 'create' ? step : {};
        [...own, ...(isPlanned(pod) ? ephemeralClaimsOf(pod) : [])].forEach(plan);
        last = { role: 'named', requests: [], pod, owner, follows: waits ? last : undefined, frees: [] };
        turns.set(last, (turns.get(last.follows) ?? 0) + Number(isPlanned(pod)));
        scenario.newcomers.push(last);
      }
    }
  };

  for (const wanted of pods) {
    const stored = await storedOf(PODS, wanted);
    const step: RolloutStep = stored
      ? { action: 'keep', pod: stored }
      : { action: 'create', pod: podFrom(wanted, wanted.metadata) };
    follow(`Pod/${wanted.metadata.name}`, [step]);
  }
  for (const { kind, object: wanted } of workloads) {
    const stored = await storedOf(resourceOf(kind), wanted);
    if (
      stored &&
      !isWithin(
        wanted.spec?.volumeClaimTemplates?.map(({ spec }) => spec),
        stored.spec?.volumeClaimTemplates?.map(({ spec }) => spec),
      )
    )
      scenario.refusals.push(
        `the volumeClaimTemplates of the StatefulSet ${wanted.metadata.name} cannot be changed`,
      );
    const own = stored ? await podsOf(reader, kind, stored) : [];
    const live = own.filter(({ metadata }) => !metadata.deletionTimestamp);
    scenario.leaving.push(...own.filter(({ metadata }) => metadata.deletionTimestamp));
    follow(
      `${kind}/${wanted.metadata.name}`,
      stepsOf({ kind, wanted, stored, pods: live }, cluster.nodes.all),
    );
  }
  // Controllers work side by side, so the second pod of an ordered StatefulSet comes after the first of every workload.
  scenario.newcomers.sort((a, b) => (turns.get(a) ?? 0) - (turns.get(b) ?? 0));

  const used = new Set(scenario.newcomers.flatMap(({ pod }) => (pod ? claimKeysOf(pod) : [])));
  const unused: Newcomer[] = [];
  for (const wanted of claims) {
    const stored = await storedOf(CLAIMS, wanted);
    const claim = claimFrom(wanted, wanted.metadata);
    if (!stored) plan(claim);
    else if (requestedBytes(wanted) !== requestedBytes(stored) || stored.spec?.volumeName)
      scenario.resizes.push({
        stored,
        wanted: { ...stored, spec: { ...stored.spec, resources: wanted.spec?.resources } },
      });
    if (!stored && !used.has(claimKey(claim.metadata))) {
      const requests = [plannedRequest(claim, desired, cluster)];
      unused.push({
        role: 'named',
        requests,
        owner: `PersistentVolumeClaim/${claim.metadata.name}`,
        frees: [],
      });
    }
  }

  await readRequests(reader, scenario.newcomers, (request, pod) => {
    const claim = planned.get(claimKey({ ...pod.metadata, name: request.name }));
    // The PVC of an ephemeral volume goes with the old pod, even if the new one has the same name.
    const isMade = claim && (request.obstacle === 'claim-missing' || request.isEphemeral);
    return isMade
      ? { ...plannedRequest(claim, desired, cluster), isEphemeral: request.isEphemeral }
      : request;
  });
  return { ...scenario, newcomers: [...scenario.newcomers, ...unused] };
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
