// Checks the workloads that run a publisher. The objects alone show neither a second publisher, which writes the same
// ones, nor a sidecar that has never become ready.
import type { PodObject } from '../../kube/resources.ts';
import { capitalised } from '../prose.ts';
import { isPublishing, type PublisherContainer, publishersIn, readPodsOf } from '../publisher-pods.ts';
import type { ClusterReader } from '../reader.ts';
import type { ObjectInfo } from '../sources.ts';
import { resourceOf, type WorkloadObject } from '../workloads.ts';
import { type AuditFinding, type AuditResults, findingsOf, UNREADY_REMEDY } from './findings.ts';

export interface PublisherWorkload {
  /** Such as "the Deployment ns/name". */
  title: string;
  object: WorkloadObject;
  containers: PublisherContainer[];
  /** One sentence for each pod in which our publisher does not work. */
  unready: string[];
}

const KINDS = ['Deployment', 'StatefulSet', 'DaemonSet'] as const;
const UNKNOWN = 'whether each driver has one publisher, and whether that is ready';
/** The codes of the findings that a publisher which is not ready explains. */
const SYMPTOMS = ['no-objects', 'missing-objects', 'not-publishing'];

/** Resolves with undefined unless all kinds could be read. */
export async function readPublisherWorkloads(
  reader: ClusterReader,
): Promise<PublisherWorkload[] | undefined> {
  const readKind = async (kind: (typeof KINDS)[number]): Promise<PublisherWorkload[] | undefined> => {
    const project = (object: WorkloadObject): Omit<PublisherWorkload, 'unready'> | undefined => {
      const containers = publishersIn(object.spec?.template?.spec);
      const { namespace = '', name } = object.metadata;
      return containers.length > 0
        ? { title: `the ${kind} ${namespace}/${name}`, object, containers }
        : undefined;
    };
    const found = await reader.ifPossible.list({ resource: resourceOf(kind), project }, UNKNOWN);
    return (
      found && Promise.all(found.map(async (each) => ({ ...each, unready: await readUnready(reader, each) })))
    );
  };
  const lists = await Promise.all(KINDS.map(readKind));
  return lists.every((list) => list !== undefined) ? lists.flat() : undefined;
}

async function readUnready(
  reader: ClusterReader,
  { title, object, containers }: Omit<PublisherWorkload, 'unready'>,
): Promise<string[]> {
  const { spec, status = {} } = object;
  const sidecar = containers.find(({ isOurs }) => isOurs);
  const wanted = Math.max(status.desiredNumberScheduled ?? spec?.replicas ?? 1, status.replicas ?? 0);
  // A DaemonSet has a pod for every node, so the pods are read only if the counts show that some are not ready.
  const isWhole = (status.numberReady ?? status.readyReplicas ?? 0) >= wanted;
  const isObserved = status.observedGeneration ?? status.desiredNumberScheduled ?? status.replicas;
  if (!sidecar || isWhole || !isObserved) return [];
  const pods = await readPodsOf(reader.ifPossible, object, UNKNOWN);
  if (pods?.length === 0) return [`${capitalised(title)} has no pod. Its Events may say why.`];
  // A pod that is ending or was evicted has been replaced.
  const current =
    pods?.filter((pod) => !pod.metadata.deletionTimestamp && pod.status?.phase !== 'Failed') ?? [];
  return current.filter((pod) => !isPublishing(pod)).map((pod) => describeUnready(pod, sidecar.name));
}

function describeUnready({ metadata, spec, status }: PodObject, container: string): string {
  const pod = `${metadata.namespace ?? ''}/${metadata.name}`;
  if (!spec?.nodeName) return `${pod} has no node yet.`;
  const { waiting, terminated } =
    status?.containerStatuses?.find(({ name }) => name === container)?.state ?? {};
  const reason = (waiting ?? terminated)?.reason;
  return `${pod} on node ${spec.nodeName}: the container ${container} is not ready${reason ? ` (${reason})` : ''}.`;
}

/** No flag names a sidecar's driver, so this takes the first kind of evidence that fits exactly one of the drivers. */
export function driverOfWorkload(
  { object: { metadata, spec }, containers }: PublisherWorkload,
  objectsByDriver: ReadonlyMap<string, readonly ObjectInfo[]>,
  isSized: (driver: string) => boolean,
): string | undefined {
  const named = containers.find(({ provisioner }) => provisioner)?.provisioner;
  if (named !== undefined) return named;
  const words = new Set(JSON.stringify(spec?.template).split(/[^\w.-]+/));
  const evidence: ((driver: string, objects: readonly ObjectInfo[]) => boolean)[] = [
    (_, objects) => objects.some(({ owner }) => owner?.uid === metadata.uid),
    (driver) => words.has(driver),
    (_, objects) => objects.some(({ namespace }) => namespace === metadata.namespace),
    (driver, objects) => objects.length === 0 && !isSized(driver),
  ];
  return evidence
    .map((fits) => [...objectsByDriver].flatMap(([driver, objects]) => (fits(driver, objects) ? driver : [])))
    .find(({ length }) => length === 1)?.[0];
}

export function auditWorkloads(
  workloads: readonly PublisherWorkload[],
  objects: readonly ObjectInfo[],
): AuditResults {
  const doubled = workloads.filter(
    ({ containers }) => new Set(containers.map(({ isOurs }) => isOurs)).size > 1,
  );
  const namesOf = ({ containers }: PublisherWorkload): string =>
    containers.map(({ name }) => name).join(' and ');
  return {
    'two-publishers': {
      subjects: [],
      details: doubled.map((each) => `In ${each.title}, the containers ${namesOf(each)} both publish.`),
    },
    'not-publishing/node-owned':
      workloads.length > 0 &&
      !hasOurPublisher(workloads) &&
      objects.some(({ owner }) => owner?.kind === 'Node'),
  };
}

function hasOurPublisher(workloads: readonly PublisherWorkload[]): boolean {
  return workloads.some(({ containers }) => containers.some(({ isOurs }) => isOurs));
}

/** Names the pods that are not ready in the findings that they explain, or else in a finding of their own. */
export function withUnreadyPods(
  driver: string | null,
  findings: AuditFinding[],
  workloads: readonly PublisherWorkload[],
): AuditFinding[] {
  const details = workloads.flatMap(({ unready }) => unready);
  // A sidecar whose driver is away is not ready either, and its Event says more.
  if (details.length === 0 || findings.some(({ code }) => code === 'driver-failing')) return findings;
  const isSymptom = ({ code }: AuditFinding): boolean => SYMPTOMS.includes(code);
  if (!findings.some(isSymptom))
    return [...findings, ...findingsOf(driver, { 'sidecar-not-ready': { subjects: [], details } })];
  return findings.map((each) =>
    isSymptom(each) ? { ...each, details: [...each.details, ...details], remedy: UNREADY_REMEDY } : each,
  );
}
