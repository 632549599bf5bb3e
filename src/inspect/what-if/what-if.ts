// `explain` also answers before the operator acts: whether a manifest, more replicas or a larger PVC would fit, and
// whether a node can go. This folder has the same three steps as `explain/`, whose rules and remedies it uses:
//
//   read/    turns the question into a `Scenario`: the pods that would come and go, and the PVCs that would grow
//   judge/   plays that on a copy of the cluster
//   words/   makes the `Forecast`, as JSON and as text
import { classNameOf } from '../../storage/claim.ts';
import { backgroundOf } from '../explain/explain.ts';
import { classNamesOf, readCluster, readDiagnosis } from '../explain/read/facts.ts';
import type { Background } from '../explain/words/json.ts';
import type { ClusterReader } from '../reader.ts';
import { play } from './judge/outcome.ts';
import { readCompetition } from './read/competition.ts';
import { readScenario, type WhatIf } from './read/topic.ts';
import { forecastOf } from './words/forecast.ts';
import type { Forecast } from './words/json.ts';

export async function whatIf(reader: ClusterReader, topic: WhatIf): Promise<Forecast & Background> {
  const facts = await readCluster(reader);
  const scenario = await readScenario(reader, topic, facts.cluster);
  const classNames = classNamesOf(scenario.newcomers);
  for (const { stored } of scenario.resizes) classNames.add(classNameOf(stored));
  const [competition, diagnosis] = await Promise.all([
    readCompetition(reader, scenario),
    readDiagnosis(reader, facts, classNames),
  ]);

  const outcome = play(scenario, competition, facts, diagnosis);
  const forecast = forecastOf(scenario, outcome, competition, facts, diagnosis);
  const unmet = outcome.fates.flatMap(({ node, claims }) => (node ? [] : claims));
  const lackingRoom = new Set(
    unmet.filter(({ basis }) => basis === 'capacity').map(({ className }) => className),
  );
  const hasGateSay = outcome.fates.some(({ trap }) => trap);
  return {
    ...forecast,
    ...backgroundOf(reader, { ...facts, classNames }, diagnosis, lackingRoom, hasGateSay),
  };
}
