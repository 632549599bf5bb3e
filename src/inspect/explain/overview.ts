// `explain` for more than one pod or PVC: all pending pods, a workload's pods, or several subjects.
import { compareNames, counted } from '../../basics/units.ts';
import { podsNotCreated } from './causes/pod.ts';
import {
  type PlacementAnswer,
  answerOf,
  answerTo,
  type Background,
  backgroundOf,
  type ClaimState,
  type Explanation,
  explanationOf,
  stateOf,
} from './explain.ts';
import type { ExplainFacts } from './facts.ts';
import type { Placement } from './placement.ts';
import type { WorkloadFacts } from './subjects.ts';
import { type Warning, warningsOf } from './warnings.ts';

/** This is the JSON output. */
export interface Overview extends Background {
  pods: OverviewItem[];
  /** The PVCs that the user named. */
  claims: OverviewItem[];
  workloads: WorkloadItem[];
  /** One sentence for each name on the command line that does not exist. */
  notFound: string[];
}

export interface OverviewItem extends PlacementAnswer {
  namespace: string;
  name: string;
  claims: ClaimState[];
  /** Each warning names only its first few subjects, because thousands of pods may each have thousands of nodes. */
  warnings: (Warning & { totalSubjects: number })[];
  /**
   * It is present for each pod or PVC that the user named. Of the workloads' pods, the first with each cause has it.
   */
  explanation?: Explanation;
}

/** A workload's answer only says whether it can create its pods. Its pending pods have answers of their own. */
export interface WorkloadItem extends PlacementAnswer {
  kind: string;
  name: string;
  pendingPods: string[];
}

const MOST_SUBJECTS = 6;

export function overviewOf(facts: ExplainFacts): Overview {
  const explainedCodes = new Set<string | undefined>();
  const itemOf = (placement: Placement): OverviewItem => {
    const { pod, requests, requestsWithRules } = placement;
    const { namespace = '', name = '', uid = '' } = (pod ?? requests[0]?.claim)?.metadata ?? {};
    const answer = answerTo(placement, facts);
    const isNamed = !pod || facts.namedPods.has(uid);
    const isExample = !isNamed && facts.workloads.length > 0 && !explainedCodes.has(answer.cause?.code);
    if (isExample) explainedCodes.add(answer.cause?.code);
    return {
      namespace,
      name,
      ...answer,
      claims: requestsWithRules.map((requestWithRule) => stateOf(requestWithRule, placement, facts)),
      warnings: warningsOf(placement, facts.cluster).map(({ code, subjects }) => ({
        code,
        subjects: subjects.slice(0, MOST_SUBJECTS),
        totalSubjects: subjects.length,
      })),
      explanation: isNamed || isExample ? explanationOf(placement, facts) : undefined,
    };
  };
  const ofPods = facts.placements.flatMap((placement) =>
    placement.pod ? { placement, ...placement.pod.metadata } : [],
  );
  ofPods.sort((a, b) => compareNames(a.namespace ?? '', b.namespace ?? '') || compareNames(a.name, b.name));
  return {
    pods: ofPods.map(({ placement }) => itemOf(placement)),
    claims: facts.placements.filter(({ pod }) => !pod).map(itemOf),
    workloads: facts.workloads.map(workloadItemOf),
    notFound: facts.notFound,
    ...backgroundOf(facts),
  };
}

function workloadItemOf({ kind, name, pendingPods, creationFailure }: WorkloadFacts): WorkloadItem {
  const answer = answerOf(
    creationFailure === undefined ? undefined : podsNotCreated(kind, creationFailure),
    () => '',
  );
  const count = pendingPods.length === 0 ? 'no pending pod' : counted(pendingPods.length, 'pending pod');
  return {
    kind,
    name,
    pendingPods: pendingPods.map(({ metadata }) => metadata.name).sort(compareNames),
    ...answer,
    summary: answer.fits ? `The ${kind} has ${count}.` : answer.summary,
  };
}
