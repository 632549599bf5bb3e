// `explain` says whether a pod or a PVC can be placed, on which nodes, and why not on the others. It works in three
// steps, and each is a folder that imports only from the steps before it:
//
//   read/    asks the cluster, and turns each pod or PVC into a `Question`
//   judge/   puts it to the scheduler's filter, which gives a `Placement`, perhaps a `BlockingCause`, and plans to remove that
//   words/   puts those into sentences with a remedy, as the JSON result and as text
import type { Diagnosis } from '../check/diagnosis.ts';
import type { ClusterReader } from '../reader.ts';
import { classesLackingRoom } from './judge/cause.ts';
import { Placer } from './judge/placement.ts';
import { type ExplainFacts, readDiagnosis, readFacts } from './read/facts.ts';
import type { Question } from './read/question.ts';
import { readNamespaces, readResidents, Residents } from './read/residents.ts';
import type { Topic } from './read/subjects.ts';
import type { Background, ExplainResult } from './words/json.ts';
import { resultOf } from './words/result.ts';

export async function explain(reader: ClusterReader, topic: Topic): Promise<ExplainResult> {
  const facts = await readFacts(reader, topic);
  const [placer, diagnosis] = await Promise.all([
    placerFor(reader, facts),
    readDiagnosis(reader, facts, facts.classNames),
  ]);
  const { result, lackingRoom, hasGateSay } = resultOf(topic, facts, placer, diagnosis);
  return { ...result, ...backgroundOf(reader, facts, diagnosis, lackingRoom, hasGateSay) };
}

export function backgroundOf(
  reader: ClusterReader,
  { gate, uncheckedOfGate, classNames }: Pick<ExplainFacts, 'gate' | 'uncheckedOfGate' | 'classNames'>,
  diagnosis: Diagnosis,
  lackingRoom: ReadonlySet<string>,
  hasGateSay: boolean,
): Background {
  const { missing, unchecked } = reader.failedReads;
  return {
    gate: hasGateSay ? gate.status : null,
    findings: diagnosis.toShow(classNames, lackingRoom),
    failures: diagnosis.facts.failures,
    stoppedPublishers: diagnosis.facts.stoppedPublishers,
    missing,
    unchecked: hasGateSay ? [...unchecked, ...uncheckedOfGate] : unchecked,
  };
}

/** All pods of a large cluster are costly to read, so they are read only if they can matter. */
async function placerFor(reader: ClusterReader, { questions, cluster, gate }: ExplainFacts): Promise<Placer> {
  const alone = new Placer(cluster, gate, new Residents([], 'some'));
  const dependsOnPods = (question: Question): boolean => {
    const { pod } = question;
    if (!pod) return classesLackingRoom(alone.place(question)).length > 0;
    const mayBeHeldUp =
      pod.status?.phase === 'Pending' &&
      alone.subjectOf(question).claims.some((claim) => claim.isExclusive === true || claim.headedFor);
    return !pod.spec?.nodeName || mayBeHeldUp;
  };
  if (!questions.some(dependsOnPods)) return alone;
  const pods = questions.flatMap(({ pod }) => pod ?? []);
  const residents = await readResidents(reader, pods);
  const namespaces = await readNamespaces(reader, pods, residents);
  return new Placer(namespaces ? cluster.with({ namespaces }) : cluster, gate, residents);
}
