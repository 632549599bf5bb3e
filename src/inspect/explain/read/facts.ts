// Reads what kube-scheduler and the placement gate would look at.
import { FatalError } from '../../../basics/errors.ts';
import { VOLUMES } from '../../../kube/resources.ts';
import { Breakdowns, namesReservations } from '../../breakdown.ts';
import { Diagnosis } from '../../check/diagnosis.ts';
import { resizeErrorOf, stuckExpansionOf } from '../../expansions.ts';
import { type DriverFailure, failuresOf, readFailureEvents } from '../../failures.ts';
import { type InstalledGate, readGate } from '../../gate-status.ts';
import { noSuch } from '../../prose.ts';
import { publishersOf, readStoppedPublishers } from '../../publishers.ts';
import { ClusterReader, type FailedRead } from '../../reader.ts';
import { ClusterSnapshot } from '../../snapshot.ts';
import { CLASSES, DRIVERS, OBJECTS, readRegistrations, WHOLE_NODES } from '../../sources.ts';
import { UNBOUND_CLAIMS } from '../../unbound-claims.ts';
import { withHistory } from './history.ts';
import type { Question } from './question.ts';
import { readSubjects, type Subjects, type Topic } from './subjects.ts';

export interface ClusterFacts {
  cluster: ClusterSnapshot;
  gate: InstalledGate;
  /** These are kept apart, because they are worth a word only if a gate would make a difference. */
  uncheckedOfGate: FailedRead[];
  /** Those of all StorageClasses. */
  failures: DriverFailure[];
}

export interface ExplainFacts extends ClusterFacts, Subjects {
  /** The StorageClasses of the PVCs that the user asked about. */
  classNames: ReadonlySet<string>;
}

export async function readCluster(reader: ClusterReader): Promise<ClusterFacts> {
  const { ifPermitted } = reader;
  const gateReader = new ClusterReader(reader.api);
  const [nodes, classes, drivers, objects, volumes, registrations, events, gate] = await Promise.all([
    ifPermitted.list(WHOLE_NODES, 'which nodes there are'),
    ifPermitted.list(CLASSES, 'when and where a StorageClass binds'),
    ifPermitted.list(DRIVERS, 'whether capacity tracking is on'),
    ifPermitted.list(OBJECTS, 'how much room there is'),
    ifPermitted.list(
      { resource: VOLUMES, project: (volume) => volume },
      'where bound PVs are, and whether a free one matches',
    ),
    readRegistrations(reader),
    readFailureEvents(reader),
    readGate(gateReader),
  ]);
  return {
    cluster: new ClusterSnapshot({ nodes, classes, drivers, objects, volumes, registrations }),
    gate,
    uncheckedOfGate: gateReader.failedReads.unchecked,
    failures: failuresOf(events, classes),
  };
}

export async function readFacts(reader: ClusterReader, topic: Topic): Promise<ExplainFacts> {
  const { ifPermitted, ifPossible } = reader;
  const [subjects, facts] = await Promise.all([readSubjects(reader, topic), readCluster(reader)]);
  const { cluster, gate } = facts;
  if (topic.form === 'size' && cluster.lists.classes && !cluster.classes.has(topic.className))
    throw new FatalError(noSuch('StorageClass', topic.className, cluster.classes.keys()));

  const isSoundExpansion = ({ role, pod, requests }: Question): boolean =>
    role === 'listed' &&
    !pod &&
    !requests.some(({ claim }) => claim && (stuckExpansionOf(claim, cluster) ?? resizeErrorOf(claim)));
  const asked = subjects.questions.filter((each) => each.role !== 'consumer' && !isSoundExpansion(each));
  const consumers = subjects.questions.filter(({ role }) => role === 'consumer');
  const questions = await Promise.all([
    withHistory(asked, reader, topic.form === 'pending' ? ifPossible : ifPermitted, cluster, gate),
    withHistory(consumers, reader, ifPossible, cluster, gate),
  ]);
  return { ...facts, ...subjects, questions: questions.flat(), classNames: classNamesOf(asked) };
}

export function classNamesOf(questions: readonly Question[]): Set<string> {
  return new Set(questions.flatMap(({ requests }) => requests.map(({ className }) => className)));
}

/** Reads what may say why a StorageClass lacks room. */
export async function readDiagnosis(
  reader: ClusterReader,
  { cluster, gate, failures }: ClusterFacts,
  classNames: ReadonlySet<string>,
): Promise<Diagnosis> {
  const [claims, stoppedPublishers] = await Promise.all([
    [...classNames].some((name) => cluster.objectsOf(name).some(namesReservations))
      ? reader.ifPossible.list(UNBOUND_CLAIMS, 'how much room is reserved for other PVCs')
      : undefined,
    readStoppedPublishers(reader, cluster, publishersOf(classNames, cluster)),
  ]);
  return new Diagnosis({
    cluster,
    gate: gate.status,
    failures: failures.filter(({ storageClass }) => classNames.has(storageClass)),
    stoppedPublishers,
    registrations: cluster.lists.nodes && cluster.lists.registrations,
    breakdowns: new Breakdowns(cluster.classes, claims),
  });
}
