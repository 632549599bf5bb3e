// Reads what kube-scheduler and the placement gate would look at.
import { FatalError } from '../../../basics/errors.ts';
import { VOLUMES } from '../../../kube/resources.ts';
import { Breakdowns, namesReservations } from '../../breakdown.ts';
import { Diagnosis } from '../../check/diagnosis.ts';
import { type DriverFailure, failuresOf, readFailureEvents } from '../../failures.ts';
import { type InstalledGate, readGate } from '../../gate-status.ts';
import { noSuch } from '../../prose.ts';
import { publishersOf, readStoppedPublishers, type StoppedPublisher } from '../../publishers.ts';
import { ClusterReader, type FailedRead } from '../../reader.ts';
import { ClusterSnapshot } from '../../snapshot.ts';
import { CLASSES, DRIVERS, OBJECTS, readRegistrations, WHOLE_NODES } from '../../sources.ts';
import { UNBOUND_CLAIMS } from '../../unbound-claims.ts';
import { withHistory } from './history.ts';
import { readSubjects, type Subjects, type Topic } from './subjects.ts';

export interface ExplainFacts extends Subjects {
  cluster: ClusterSnapshot;
  /** The StorageClasses of the PVCs that the user asked about. */
  classNames: ReadonlySet<string>;
  gate: InstalledGate;
  /** These are kept apart, because they are worth a word only if a gate would make a difference. */
  uncheckedOfGate: FailedRead[];
  failures: DriverFailure[];
  stoppedPublishers: StoppedPublisher[];
}

export async function readFacts(reader: ClusterReader, topic: Topic): Promise<ExplainFacts> {
  const { ifPermitted, ifPossible } = reader;
  const gateReader = new ClusterReader(reader.api);
  const [subjects, nodes, classes, drivers, objects, volumes, registrations, events, gate] =
    await Promise.all([
      readSubjects(reader, topic),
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
  const cluster = new ClusterSnapshot({ nodes, classes, drivers, objects, volumes, registrations });
  if (topic.form === 'size' && classes && !cluster.classes.has(topic.className))
    throw new FatalError(noSuch('StorageClass', topic.className, cluster.classes.keys()));

  const asked = subjects.questions.filter(({ role }) => role !== 'consumer');
  const consumers = subjects.questions.filter(({ role }) => role === 'consumer');
  const classNames = new Set(asked.flatMap(({ requests }) => requests.map(({ className }) => className)));
  const [stoppedPublishers, ...questions] = await Promise.all([
    readStoppedPublishers(reader, cluster, publishersOf(classNames, cluster)),
    withHistory(asked, reader, topic.form === 'pending' ? ifPossible : ifPermitted, cluster, gate),
    withHistory(consumers, reader, ifPossible, cluster, gate),
  ]);
  return {
    ...subjects,
    questions: questions.flat(),
    cluster,
    classNames,
    gate,
    uncheckedOfGate: gateReader.failedReads.unchecked,
    failures: failuresOf(events, classes).filter(({ storageClass }) => classNames.has(storageClass)),
    stoppedPublishers,
  };
}

/** Reads what may say why a StorageClass lacks room. */
export async function readDiagnosis(
  reader: ClusterReader,
  { cluster, classNames, gate, failures, stoppedPublishers }: ExplainFacts,
): Promise<Diagnosis> {
  const claims = [...classNames].some((name) => cluster.objectsOf(name).some(namesReservations))
    ? await reader.ifPossible.list(UNBOUND_CLAIMS, 'how much room is reserved for other PVCs')
    : undefined;
  const breakdowns = new Breakdowns(cluster.classes, claims);
  return new Diagnosis({
    cluster,
    gate: gate.status,
    failures,
    stoppedPublishers,
    registrations: cluster.lists.nodes && cluster.lists.registrations,
    breakdowns,
  });
}
