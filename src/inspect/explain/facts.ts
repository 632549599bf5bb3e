// Reads what `explain` is asked about, and what the scheduler would look at.
import { type ClaimObject, CLAIMS, type PodObject, PODS, VOLUMES } from '../../kube/resources.ts';
import { claimKey, claimKeysOf, claimsUsedBy } from '../../scheduling/claims.ts';
import type { Caveats } from '../caveats.ts';
import { type DriverFailure, failuresOf, readFailureEvents } from '../failures.ts';
import { FORBIDDEN, type ClusterReader } from '../reader.ts';
import { CLASSES, DRIVERS, NODES_WITH_TAINTS, NotFound, OBJECTS } from '../sources.ts';
import { ClusterSnapshot } from './cluster.ts';
import { withHistory } from './history.ts';
import { type Neighbours, readNeighbours, withVolumeLimits } from './neighbours.ts';
import { placeAll, type Placement } from './placement.ts';
import { needOf, needOfPod, type Question } from './question.ts';

export type Subject =
  { kind: 'pod' | 'claim'; name: string } | { kind: 'size'; className: string; bytes: bigint };

export interface ExplainFacts extends Caveats {
  cluster: ClusterSnapshot;
  /** One for each question. */
  placements: Placement[];
  neighbours: Neighbours;
}

// Beyond this many, one list is cheaper than a request for each.
const MOST_CLAIMS_BY_NAME = 100;

export async function readSubjectFacts(
  reader: ClusterReader,
  subject: Subject,
  namespace: string,
): Promise<ExplainFacts> {
  const questions = await readQuestions(reader, subject, namespace);
  const { cluster, failures } = await readCluster(reader);
  if (subject.kind === 'size' && cluster.lists.classes && !cluster.classes.has(subject.className)) {
    throw new NotFound(
      `there is no StorageClass named "${subject.className}"; see "kubectl get storageclasses"`,
    );
  }
  for (const question of questions)
    question.needs = await Promise.all(question.needs.map((need) => withHistory(need, reader, cluster)));
  return factsOf(questions, reader, cluster, failures);
}

/** Without a namespace, it is all of them. */
export async function readPendingFacts(
  reader: ClusterReader,
  namespace: string | undefined,
): Promise<ExplainFacts> {
  const pods = reader.list({
    resource: PODS,
    namespace,
    fields: { 'status.phase': 'Pending' },
    project: (pod) => (claimsUsedBy(pod).length > 0 ? pod : undefined),
  });
  const [questions, { cluster, failures }] = await Promise.all([
    pods.then((pending) => questionsOfPods(pending, reader, namespace)),
    readCluster(reader),
  ]);
  return factsOf(questions, reader, cluster, failures);
}

async function factsOf(
  questions: Question[],
  reader: ClusterReader,
  cluster: ClusterSnapshot,
  failures: DriverFailure[],
): Promise<ExplainFacts> {
  const placements = placeAll(questions, cluster);
  const neighbours = await readNeighbours(reader, placements, cluster);
  const classNames = new Set(questions.flatMap(({ needs }) => needs.map(({ className }) => className)));
  return {
    cluster,
    placements: placements.map((placement) => withVolumeLimits(placement, cluster, neighbours)),
    neighbours,
    failures: failures.filter(({ storageClass }) => classNames.has(storageClass)),
    missing: reader.missing,
  };
}

async function readCluster(
  reader: ClusterReader,
): Promise<{ cluster: ClusterSnapshot; failures: DriverFailure[] }> {
  const [nodes, classes, drivers, objects, volumes, events] = await Promise.all([
    reader.listIfPermitted(NODES_WITH_TAINTS, 'which nodes there are'),
    reader.listIfPermitted(CLASSES, 'when and where a class binds'),
    reader.listIfPermitted(DRIVERS, 'whether the scheduler heeds capacity'),
    reader.listIfPermitted(OBJECTS, 'how much room there is'),
    reader.listIfPermitted(
      { resource: VOLUMES, project: (volume) => volume },
      'where bound volumes are, and whether a free one matches',
    ),
    readFailureEvents(reader),
  ]);
  const cluster = new ClusterSnapshot({ nodes, classes, drivers, objects, volumes });
  return { cluster, failures: failuresOf(events, classes) };
}

async function readQuestions(
  reader: ClusterReader,
  subject: Subject,
  namespace: string,
): Promise<Question[]> {
  if (subject.kind === 'size')
    return [{ needs: [{ name: undefined, className: subject.className, bytes: subject.bytes }] }];
  const { kind, name } = subject;
  const notFound = (): never => {
    throw new NotFound(
      `there is no ${kind} named "${name}" in namespace ${namespace}; check the name, or pass -n`,
    );
  };
  if (kind === 'claim')
    return [{ needs: [needOf((await reader.get({ resource: CLAIMS, namespace, name })) ?? notFound())] }];
  const pod = (await reader.get({ resource: PODS, namespace, name })) ?? notFound();
  return questionsOfPods([pod], reader, namespace);
}

async function questionsOfPods(
  pods: PodObject[],
  reader: ClusterReader,
  scope: string | undefined,
): Promise<Question[]> {
  const unknown = "what a pod's claims ask for";
  const wanted = new Set(pods.flatMap(claimKeysOf));
  const isByName = pods.length === 1 || wanted.size <= MOST_CLAIMS_BY_NAME;
  const ifWanted = (claim: ClaimObject): ClaimObject | undefined =>
    wanted.has(claimKey(claim.metadata)) ? claim : undefined;
  const listed = isByName
    ? undefined
    : await reader.listIfPermitted({ resource: CLAIMS, namespace: scope, project: ifWanted }, unknown);
  const byKey = listed && new Map(listed.map((claim) => [claimKey(claim.metadata), claim]));
  const read = async (
    namespace: string | undefined,
    name: string,
  ): Promise<ClaimObject | undefined | typeof FORBIDDEN> => {
    if (isByName) return reader.getIfPermitted({ resource: CLAIMS, namespace, name }, unknown);
    return byKey ? byKey.get(claimKey({ namespace, name })) : FORBIDDEN;
  };

  const questionOf = async (pod: PodObject): Promise<Question> => {
    const needs = claimsUsedBy(pod).map(async (use) => {
      const claim = await read(pod.metadata.namespace, use.name);
      return needOfPod(pod, use, claim === FORBIDDEN ? 'unknown' : (claim ?? 'claim-missing'));
    });
    return { pod, needs: await Promise.all(needs) };
  };
  return Promise.all(pods.map(questionOf));
}
