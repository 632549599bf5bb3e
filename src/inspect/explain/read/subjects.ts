// Turns what the user has named into questions: it reads the pods and the PVCs, and finds the pods of a workload.
import { FatalError } from '../../../basics/errors.ts';
import type { WatchSpec } from '../../../kube/informer/watcher.ts';
import {
  type ClaimObject,
  CLAIMS,
  controllerOf,
  type PodObject,
  PODS,
  type Resource,
  type Stored,
  type Target,
} from '../../../kube/resources.ts';
import { matches, termOfSelector } from '../../../kube/selectors.ts';
import { claimKey, isBound } from '../../../storage/claim.ts';
import { claimKeysOf, claimsUsedBy } from '../../../storage/pod-claims.ts';
import { describeEvent, readEventsOf, timeOf } from '../../events.ts';
import { isGrowing } from '../../expansions.ts';
import { describeMissingNamespace, readNames } from '../../names.ts';
import { noSuch } from '../../prose.ts';
import { type ClusterReader, type OptionalReader, UNREADABLE } from '../../reader.ts';
import { isFromClaimTemplate, resourceOf, type WorkloadKind, type WorkloadObject } from '../../workloads.ts';
import { type ClaimRequest, type Question, requestOf, requestOfPod } from './question.ts';

export interface NamedSubject {
  kind: 'Pod' | 'PersistentVolumeClaim' | WorkloadKind;
  name: string;
}

export interface WorkloadFacts {
  kind: WorkloadKind;
  name: string;
  pendingPods: PodObject[];
  usesClaim: (name: string) => boolean;
  /** The controller's warning, if it lacks pods because it cannot create them. */
  creationFailure: string | undefined;
}

export type Topic =
  | { form: 'size'; className: string; bytes: bigint }
  | { form: 'subjects'; subjects: readonly NamedSubject[]; namespace: string }
  /** Without a namespace, it is about the pending pods of all namespaces. */
  | { form: 'pending'; namespace: string | undefined };

export interface Subjects {
  questions: Question[];
  workloads: WorkloadFacts[];
  /** One sentence for each name on the command line that does not exist. */
  notFound: string[];
}

// For more PVCs than this, one list is cheaper than a request for each.
const MOST_CLAIMS_BY_NAME = 100;
/** These workloads own their pods through another kind. */
const INTERMEDIATE: Partial<Record<WorkloadKind, WorkloadKind>> = {
  Deployment: 'ReplicaSet',
  CronJob: 'Job',
};

function pendingPodsIn(
  namespace: string | undefined,
  isWanted: (pod: PodObject) => boolean,
): WatchSpec<PodObject, PodObject> {
  return {
    resource: PODS,
    namespace,
    fields: { 'status.phase': 'Pending' },
    project: (pod) => (isWanted(pod) ? pod : undefined),
  };
}

export async function readSubjects(reader: ClusterReader, topic: Topic): Promise<Subjects> {
  if (topic.form === 'subjects') return readNamed(reader, topic.subjects, topic.namespace);
  if (topic.form === 'size') {
    const request: ClaimRequest = { className: topic.className, bytes: topic.bytes, arrival: 'empty' };
    return { questions: [{ role: 'named', requests: [request] }], workloads: [], notFound: [] };
  }
  const { namespace } = topic;
  const pods = await reader.list(pendingPodsIn(namespace, (pod) => claimsUsedBy(pod).length > 0));
  const sentence =
    pods.length === 0 && namespace ? await describeMissingNamespace(reader, namespace) : undefined;
  const questions = await Promise.all([
    questionsOfPods(pods, () => 'listed', reader.ifPermitted, namespace),
    questionsOfExpansions(reader, namespace, () => true),
  ]);
  return { questions: questions.flat(), workloads: [], notFound: sentence ? [sentence] : [] };
}

/** An expansion holds no pod back, so it would be missed among the pending pods. */
async function questionsOfExpansions(
  reader: ClusterReader,
  namespace: string | undefined,
  isWanted: (name: string) => boolean,
): Promise<Question[]> {
  const project = (claim: ClaimObject): Question | undefined =>
    isGrowing(claim) && isWanted(claim.metadata.name)
      ? { role: 'listed', requests: [requestOf(claim)] }
      : undefined;
  const unknown = 'whether the expansion of a PVC is stuck';
  return (await reader.ifPossible.list({ resource: CLAIMS, namespace, project }, unknown)) ?? [];
}

/** If the object does not exist, the error suggests what the user may have meant. */
export async function readSubject<T extends Stored>(
  reader: ClusterReader,
  kind: string,
  target: Target<T>,
): Promise<T> {
  const object = await reader.get(target);
  if (object) return object;
  const { name = '', namespace = '' } = target;
  const names = await readNames(reader, target);
  const hint = await describeMissingNamespace(reader, namespace);
  throw new FatalError(
    `${noSuch(kind, name, names, ` in namespace ${namespace}`)} ${hint ?? 'For another namespace, pass -n.'}`,
  );
}

async function readNamed(
  reader: ClusterReader,
  subjects: readonly NamedSubject[],
  namespace: string,
): Promise<Subjects> {
  const get = <T extends Stored>(resource: Resource<T>, kind: string, name: string): Promise<T> =>
    readSubject(reader, kind, { resource, namespace, name });
  const [claims, pods, workloads]: [Question[], PodObject[], WorkloadFacts[]] = [[], [], []];
  for (const { kind, name } of subjects) {
    if (kind === 'Pod') pods.push(await get(PODS, 'pod', name));
    else if (kind === 'PersistentVolumeClaim')
      claims.push(await questionOfClaim(await get(CLAIMS, 'PVC', name), reader));
    else workloads.push(await readWorkload(reader, kind, await get(resourceOf(kind), kind, name)));
  }
  const roleOf = ({ metadata }: PodObject): Question['role'] =>
    pods.some((named) => named.metadata.uid === metadata.uid) ? 'named' : 'listed';
  const isOfWorkload = (name: string): boolean =>
    workloads.some(({ usesClaim }) => usesClaim(name)) &&
    !claims.some(({ requests }) => requests[0]?.name === name);
  const others = await Promise.all([
    questionsOfPods(
      [...pods, ...workloads.flatMap(({ pendingPods }) => pendingPods)],
      roleOf,
      reader.ifPermitted,
      namespace,
    ),
    questionsOfPods(
      claims.flatMap(({ consumer }) => consumer ?? []),
      () => 'consumer',
      reader.ifPossible,
      namespace,
    ),
    workloads.length > 0 ? questionsOfExpansions(reader, namespace, isOfWorkload) : [],
  ]);
  return { questions: [...claims, ...others.flat()], workloads, notFound: [] };
}

async function questionOfClaim(claim: ClaimObject, reader: ClusterReader): Promise<Question> {
  const usesIt = (pod: PodObject): boolean => claimKeysOf(pod).includes(claimKey(claim.metadata));
  const consumers = isBound(claim)
    ? undefined
    : await reader.ifPossible.list(
        pendingPodsIn(claim.metadata.namespace, usesIt),
        'which pod the PVC is waiting for',
      );
  return { role: 'named', requests: [requestOf(claim)], consumer: consumers && (consumers[0] ?? null) };
}

async function readWorkload(
  reader: ClusterReader,
  kind: WorkloadKind,
  workload: WorkloadObject,
): Promise<WorkloadFacts> {
  const { metadata, spec } = workload;
  const { name, namespace, uid } = metadata;
  const between = INTERMEDIATE[kind];
  const ifOwned = (each: WorkloadObject): WorkloadObject | undefined =>
    controllerOf(each.metadata.ownerReferences)?.uid === uid ? each : undefined;
  const owners = between
    ? await reader.ifPossible.list(
        { resource: resourceOf(between), namespace, project: ifOwned },
        `exactly which pods belong to the ${kind}`,
      )
    : [workload];
  const ownerUids = new Set(owners?.map((owner) => owner.metadata.uid));
  const belongs = (pod: PodObject): boolean => {
    const owner = controllerOf(pod.metadata.ownerReferences);
    // The selectors of two workloads may overlap, so the selector decides only where the owner cannot.
    if (owner && owners) return ownerUids.has(owner.uid);
    return spec?.selector !== undefined && matches(pod.metadata.labels ?? {}, termOfSelector(spec.selector));
  };
  const lacking = (owners ?? [])
    .filter((owner) => lacksPods(between ?? kind, owner))
    .map((owner) => owner.metadata);
  const [pendingPods, events] = await Promise.all([
    reader.list(pendingPodsIn(namespace, belongs)),
    readEventsOf(reader.ifPossible, between ?? kind, lacking, `whether the ${kind} can create its pods`),
  ]);
  const last = [...events.values()]
    .flat()
    .filter(({ reason }) => reason === 'FailedCreate' || reason === 'SuccessfulCreate')
    // Times are in whole seconds, and within one second a controller stops at its first failure.
    .sort((a, b) => timeOf(a) - timeOf(b) || Number(a.type === 'Warning') - Number(b.type === 'Warning'))
    .at(-1);
  const { volumes = [] } = (spec?.jobTemplate?.spec ?? spec)?.template?.spec ?? {};
  return {
    kind,
    name,
    pendingPods,
    usesClaim: (claimName) =>
      isFromClaimTemplate(claimName, workload) ||
      volumes.some(({ persistentVolumeClaim }) => persistentVolumeClaim?.claimName === claimName),
    creationFailure: last?.reason === 'FailedCreate' ? describeEvent(last) : undefined,
  };
}

function lacksPods(kind: WorkloadKind, { spec, status = {} }: WorkloadObject): boolean {
  if (kind === 'DaemonSet')
    return (status.currentNumberScheduled ?? 0) < (status.desiredNumberScheduled ?? 0);
  if (kind !== 'Job') return (status.replicas ?? 0) < (spec?.replicas ?? 1);
  // A Job that is complete, has failed or is suspended has a condition that says so.
  return !status.conditions?.some((condition) => condition.status === 'True');
}

/** `scope` is the namespace of the pods, or undefined if they are from all namespaces. */
export async function questionsOfPods(
  withRepeats: readonly PodObject[],
  roleOf: (pod: PodObject) => Question['role'],
  reader: OptionalReader,
  scope: string | undefined,
): Promise<Question[]> {
  const unknown = "what a pod's PVCs ask for";
  const pods = [...new Map(withRepeats.map((pod) => [pod.metadata.uid, pod])).values()];
  const wanted = new Set(pods.flatMap(claimKeysOf));
  const isByName = pods.length === 1 || wanted.size <= MOST_CLAIMS_BY_NAME;
  const ifWanted = (claim: ClaimObject): ClaimObject | undefined =>
    wanted.has(claimKey(claim.metadata)) ? claim : undefined;
  const listed = isByName
    ? undefined
    : await reader.list({ resource: CLAIMS, namespace: scope, project: ifWanted }, unknown);
  const byKey = listed && new Map(listed.map((claim) => [claimKey(claim.metadata), claim]));
  const read = async (
    namespace: string | undefined,
    name: string,
  ): Promise<ClaimObject | undefined | typeof UNREADABLE> => {
    if (isByName) return reader.get({ resource: CLAIMS, namespace, name }, unknown);
    return byKey ? byKey.get(claimKey({ namespace, name })) : UNREADABLE;
  };

  const questionOf = async (pod: PodObject): Promise<Question> => {
    const requests = claimsUsedBy(pod).map(async (use) => {
      const claim = await read(pod.metadata.namespace, use.name);
      return requestOfPod(pod, use, claim === UNREADABLE ? 'unknown' : (claim ?? 'claim-missing'));
    });
    return { role: roleOf(pod), pod, requests: await Promise.all(requests) };
  };
  return Promise.all(pods.map(questionOf));
}
