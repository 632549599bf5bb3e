// Reads what kube-scheduler would look at for each question. Facts that only explain a "no" are read only after a "no".
import { FatalError } from '../../basics/errors.ts';
import { type PodObject, VOLUMES } from '../../kube/resources.ts';
import { classNameOf } from '../../storage/claim.ts';
import { claimsUsedBy } from '../../storage/pod-claims.ts';
import { gateRefusalOf } from '../../storage/gate-marks.ts';
import { Breakdowns, namesReservations } from '../breakdown.ts';
import { readRegistrations, RelatedFindings } from '../check/related.ts';
import { type DriverFailure, failuresOf, readFailureEvents } from '../failures.ts';
import { readGate } from '../gate.ts';
import { describeMissingNamespace } from '../names.ts';
import { noSuch } from '../prose.ts';
import { readStoppedPublishers } from '../publishers.ts';
import type { ClusterReader, OptionalReader } from '../reader.ts';
import { CLASSES, DRIVERS, NODES_WITH_TAINTS, OBJECTS } from '../sources.ts';
import { UNBOUND_CLAIMS } from '../unbound-claims.ts';
import { ClusterSnapshot } from './cluster.ts';
import type { ExplainContext } from './context.ts';
import { expansionOf, isShort } from './expansion.ts';
import { withHistory } from './history.ts';
import { readNeighbours, withVolumeLimits } from './neighbours.ts';
import { placeAll, type Placement } from './placement.ts';
import type { Question } from './question.ts';
import { lastRefusalOf } from './refusal.ts';
import {
  type NamedSubject,
  pendingPodsIn,
  questionsOfPods,
  readSubjects,
  type WorkloadFacts,
} from './subjects.ts';
import { isGated, withGate } from './together.ts';
import { nodeWarningsOf } from './warnings.ts';

export interface ExplainFacts extends ExplainContext {
  /** There is one for each pod, PVC or size that the user asked about. */
  placements: Placement[];
  /** For each of those PVCs, the placement of the first pod that waits for it. */
  consumers: Placement[];
  workloads: WorkloadFacts[];
  /** The UIDs of the pods that the user named. */
  namedPods: ReadonlySet<string>;
  /** The StorageClasses of the PVCs that find no node. */
  lackingRoom: ReadonlySet<string>;
  /** One sentence for each name on the command line that does not exist. */
  notFound: string[];
}

interface ClusterFacts {
  cluster: ClusterSnapshot;
  failures: DriverFailure[];
}

export async function readSizeFacts(
  reader: ClusterReader,
  className: string,
  bytes: bigint,
): Promise<ExplainFacts> {
  const clusterFacts = await readCluster(reader);
  const { lists, classes } = clusterFacts.cluster;
  if (lists.classes && !classes.has(className))
    throw new FatalError(noSuch('StorageClass', className, classes.keys()));
  return factsOf(
    [{ requests: [{ name: undefined, className, bytes }] }],
    reader,
    reader.ifPermitted,
    clusterFacts,
  );
}

export async function readSubjectFacts(
  reader: ClusterReader,
  subjects: readonly NamedSubject[],
  namespace: string,
): Promise<ExplainFacts> {
  const { claims, pods, workloads } = await readSubjects(reader, subjects, namespace);
  const allPods = uniquePods([...pods, ...workloads.flatMap(({ pendingPods }) => pendingPods)]);
  const [ofPods, ofConsumers, clusterFacts] = await Promise.all([
    questionsOfPods(allPods, reader.ifPermitted, namespace),
    questionsOfPods(
      uniquePods(claims.flatMap(({ consumers }) => consumers?.[0] ?? [])),
      reader.ifPossible,
      namespace,
    ),
    readCluster(reader),
  ]);
  const facts = await factsOf([...claims, ...ofPods], reader, reader.ifPermitted, clusterFacts, ofConsumers);
  return { ...facts, workloads, namedPods: new Set(pods.map(({ metadata }) => metadata.uid)) };
}

/** Without a namespace, it reads the pending pods of all namespaces. */
export async function readPendingFacts(
  reader: ClusterReader,
  namespace: string | undefined,
): Promise<ExplainFacts> {
  const pods = reader.list(pendingPodsIn(namespace, (pod) => claimsUsedBy(pod).length > 0));
  const [questions, clusterFacts] = await Promise.all([
    pods.then((pending) => questionsOfPods(pending, reader.ifPermitted, namespace)),
    readCluster(reader),
  ]);
  const sentence =
    questions.length === 0 && namespace ? await describeMissingNamespace(reader, namespace) : undefined;
  return {
    ...(await factsOf(questions, reader, reader.ifPossible, clusterFacts)),
    notFound: sentence ? [sentence] : [],
  };
}

function uniquePods(pods: readonly PodObject[]): PodObject[] {
  return [...new Map(pods.map((pod) => [pod.metadata.uid, pod])).values()];
}

async function readCluster(reader: ClusterReader): Promise<ClusterFacts> {
  const { ifPermitted } = reader;
  const [nodes, classes, drivers, objects, volumes, events] = await Promise.all([
    ifPermitted.list(NODES_WITH_TAINTS, 'which nodes there are'),
    ifPermitted.list(CLASSES, 'when and where a StorageClass binds'),
    ifPermitted.list(DRIVERS, 'whether capacity tracking is on'),
    ifPermitted.list(OBJECTS, 'how much room there is'),
    ifPermitted.list(
      { resource: VOLUMES, project: (volume) => volume },
      'where bound PVs are, and whether a free one matches',
    ),
    readFailureEvents(reader),
  ]);
  return {
    cluster: new ClusterSnapshot({ nodes, classes, drivers, objects, volumes }),
    failures: failuresOf(events, classes),
  };
}

async function factsOf(
  asked: Question[],
  reader: ClusterReader,
  claimReader: OptionalReader,
  { cluster, failures }: ClusterFacts,
  ofConsumers: Question[] = [],
): Promise<ExplainFacts> {
  const classNames = new Set(asked.flatMap(({ requests }) => requests.map(({ className }) => className)));
  const [questions, consumerQuestions, stoppedPublishers] = await Promise.all([
    withHistory(asked, reader, claimReader, cluster),
    withHistory(ofConsumers, reader, reader.ifPossible, cluster),
    readPublishersOf(classNames, reader, cluster),
  ]);

  const scheduled = placeAll([...questions, ...consumerQuestions], cluster);
  const gate = scheduled.some((placement) => concernsGate(placement, cluster))
    ? (await readGate(reader)).status
    : null;
  const gated = scheduled.map((placement) =>
    isGated(placement, gate) ? withGate(placement, cluster) : placement,
  );
  const neighbours = await readNeighbours(
    asked.some(({ pod }) => pod) ? reader.ifPermitted : reader.ifPossible,
    gated,
    cluster,
  );
  const placements = gated.map((placement) => withVolumeLimits(placement, cluster, neighbours));

  const lackingRoom = new Set(placements.flatMap((placement) => classesLackingRoom(placement, cluster)));
  const hasReservations = [...lackingRoom].some((name) => cluster.objectsOf(name).some(namesReservations));
  const [registrations, claims] = await Promise.all([
    lackingRoom.size > 0 && cluster.lists.nodes ? readRegistrations(reader) : undefined,
    hasReservations
      ? reader.ifPossible.list(UNBOUND_CLAIMS, 'how much room is reserved for other PVCs')
      : undefined,
  ]);
  const breakdowns = new Breakdowns(cluster.classes, claims);
  const { classes, drivers, objects, volumes } = cluster.lists;
  const classesWithVolumes = volumes && new Set(volumes.map(classNameOf));
  const shared = {
    breakdowns,
    stoppedPublishers,
    failures: failures.filter(({ storageClass }) => classNames.has(storageClass)),
  };
  return {
    ...shared,
    cluster,
    neighbours,
    gate,
    related: new RelatedFindings(
      classes &&
        drivers &&
        objects && {
          ...shared,
          nodes: cluster.nodes,
          classes,
          drivers,
          objects,
          registrations,
          classesWithVolumes,
          provisioningFailures: [],
        },
    ),
    placements: placements.slice(0, asked.length),
    consumers: placements.slice(asked.length),
    workloads: [],
    namedPods: new Set(),
    lackingRoom,
    notFound: [],
    ...reader.failedReads,
  };
}

function readPublishersOf(
  classNames: ReadonlySet<string>,
  reader: ClusterReader,
  cluster: ClusterSnapshot,
): ReturnType<typeof readStoppedPublishers> {
  const { nodes = [], classes = [], objects = [] } = cluster.lists;
  const drivers = [...classNames].flatMap((name) => {
    const provisioner = cluster.classes.get(name)?.provisioner;
    const [object] = cluster.objectsOf(name);
    return object || cluster.drivers.get(provisioner ?? '')?.tracksCapacity
      ? (provisioner ?? object?.driverLabel ?? [])
      : [];
  });
  return readStoppedPublishers(reader, drivers, { nodes, classes, objects });
}

function concernsGate(placement: Placement, cluster: ClusterSnapshot): boolean {
  const { pod } = placement;
  return (
    Boolean(pod && gateRefusalOf(pod)) ||
    nodeWarningsOf(placement, cluster).some(({ subjects }) => subjects.length > 0)
  );
}

function classesLackingRoom({ pod, open, requestsWithRules }: Placement, cluster: ClusterSnapshot): string[] {
  const isStuck = open.size === 0 || Boolean(pod && lastRefusalOf(pod)?.unmodelled.length);
  return requestsWithRules
    .filter(
      ({ request, rule }) => (isStuck && rule.basis === 'capacity') || isShort(expansionOf(request, cluster)),
    )
    .map(({ request }) => request.className);
}
