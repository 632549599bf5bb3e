// `explain` says whether a pod or a PVC can be placed, on which nodes, and why not on the others. It works in three
// steps, and each is a folder that imports only from the steps before it:
//
//   read/    asks the cluster, and turns each pod or PVC into a `Question`
//   judge/   applies the rules of the scheduler and the gate, which gives a `Placement` and perhaps a `BlockingCause`
//   words/   puts those into sentences with a remedy, as the JSON result and as text
import type { ClusterReader } from '../reader.ts';
import { classesLackingRoom } from './judge/cause.ts';
import { nodesToCount, placerFor, withNeighbours } from './judge/placement.ts';
import { concernsGate } from './judge/warnings.ts';
import { readDiagnosis, readFacts } from './read/facts.ts';
import { readNeighbours } from './read/neighbours.ts';
import type { Topic } from './read/subjects.ts';
import type { ExplainResult } from './words/json.ts';
import { resultOf } from './words/result.ts';

export async function explain(reader: ClusterReader, topic: Topic): Promise<ExplainResult> {
  const facts = await readFacts(reader, topic);
  const alone = facts.questions.map(placerFor(facts.cluster, facts.gate));

  // Other pods, and the reasons for a lack of room, are costly to read. So they are read only where they can matter.
  const unsettled = alone.filter(({ open }) => open.size > 0 || !facts.cluster.lists.nodes);
  const neighbours = await readNeighbours(reader, facts, unsettled, unsettled.flatMap(nodesToCount));
  const placements = alone.map((placement) => withNeighbours(placement, neighbours));
  const lackingRoom = new Set(placements.flatMap(classesLackingRoom));
  const diagnosis = await readDiagnosis(reader, facts, lackingRoom);

  const { missing, unchecked } = reader.failedReads;
  const hasGateSay = placements.some(concernsGate);
  return resultOf(topic, facts, placements, diagnosis, {
    gate: hasGateSay ? facts.gate.status : null,
    findings: diagnosis.toShow(facts.classNames, lackingRoom),
    failures: facts.failures,
    stoppedPublishers: facts.stoppedPublishers,
    missing,
    unchecked: hasGateSay ? [...unchecked, ...facts.uncheckedOfGate] : unchecked,
  });
}
