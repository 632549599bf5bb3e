// Makes the JSON result, from which the text is printed too.
import { groupBy } from '../../../basics/multimap.ts';
import { compareBytes, compareNames, counted } from '../../../basics/units.ts';
import { passes } from '../../../scheduling/claims.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { largestVolumeOf } from '../../../storage/capacity.ts';
import { hasDeductions } from '../../breakdown.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { chosenNode, classesLackingRoom } from '../judge/cause.ts';
import { uncheckedFor } from '../judge/move.ts';
import { type Placement, type Placer, type Verdict, verdictsOn } from '../judge/placement.ts';
import { lastRefusalOf } from '../judge/refusal.ts';
import { concernsGate, warningsOf } from '../judge/warnings.ts';
import type { ExplainFacts } from '../read/facts.ts';
import type { Question } from '../read/question.ts';
import type { Topic, WorkloadFacts } from '../read/subjects.ts';
import { answerOf, answerTo, gateNoteOn } from './answer.ts';
import type * as json from './json.ts';
import { waitingFor } from './waiting.ts';

const MOST_SUBJECTS = 6;

export interface Judgement {
  result: json.Explanation | json.Overview;
  /** The StorageClasses in which some pod or PVC lacks room. */
  lackingRoom: Set<string>;
  hasGateSay: boolean;
}

/** A placement has lists of nodes, so each is dropped as soon as it has been put into words. */
export function resultOf(
  topic: Topic,
  { questions, workloads, notFound, gate }: ExplainFacts,
  placer: Placer,
  diagnosis: Diagnosis,
): Judgement {
  const noted = { lackingRoom: new Set<string>(), hasGateSay: false };
  const judged = <Result>(question: Question, use: (placement: Placement) => Result): Result =>
    placer.residents.without(question.pod, () => {
      const placement = placer.place(question);
      for (const className of classesLackingRoom(placement)) noted.lackingRoom.add(className);
      noted.hasGateSay ||= concernsGate(placement);
      return use(placement);
    });

  const reportOf = (placement: Placement): json.PlacementReport => {
    const { claims, consumer, cluster } = placement;
    const user = consumer && questions.find(({ pod }) => pod?.metadata.uid === consumer.metadata.uid);
    const ofUser = user && judged(user, (each) => answerTo(each, diagnosis).cause);
    const cause = ofUser?.code === 'cannot-tell' ? undefined : ofUser;
    const answer = answerTo(placement, diagnosis);
    // Room for the PVC is of use only on a node that its pod can run on, so the pod's remedy is the one to follow.
    if (answer.cause?.plans?.length && cause) {
      const { details, remedy, command, plans } = cause;
      answer.cause = { ...answer.cause, details, remedy, command, plans };
    }
    return {
      ...answer,
      claims: claims.map((claim) => ({
        name: claim.name ?? null,
        storageClass: claim.className,
        lastWarning: claim.lastWarning ?? null,
        waitingFor: waitingFor(claim, placement, cause?.message) ?? null,
        isGateOff: cluster.classes.get(claim.className)?.gate === 'off',
      })),
      warnings: warningsOf(placement),
      gateNote: gateNoteOn(placement, gate.status) ?? null,
      uncheckedRules: uncheckedFor(placement),
    };
  };
  const asked = questions.filter(({ role }) => role !== 'consumer');
  const [only] = topic.form !== 'pending' && asked.length === 1 && workloads.length === 0 ? asked : [];
  if (only) {
    const result = judged(only, (placement) => withEvidence(reportOf(placement), placement, diagnosis));
    return { result, ...noted };
  }

  const explainedCodes = new Set<string | undefined>();
  const itemOf = (placement: Placement): json.OverviewItem => {
    const { namespace = '', name = '' } = (placement.pod ?? placement.claims[0]?.claim)?.metadata ?? {};
    const report = reportOf(placement);
    const isNamed = placement.role === 'named';
    const isExample = !isNamed && workloads.length > 0 && !explainedCodes.has(report.cause?.code);
    if (isExample) explainedCodes.add(report.cause?.code);
    return {
      namespace,
      name,
      ...report,
      warnings: report.warnings.map(({ code, subjects }) => ({
        code,
        subjects: subjects.slice(0, MOST_SUBJECTS),
        totalSubjects: subjects.length,
      })),
      explanation: isNamed || isExample ? withEvidence(report, placement, diagnosis) : undefined,
    };
  };
  const ofPods = asked.flatMap((question) => (question.pod ? { question, ...question.pod.metadata } : []));
  ofPods.sort((a, b) => compareNames(a.namespace ?? '', b.namespace ?? '') || compareNames(a.name, b.name));
  const result = {
    pods: ofPods.map(({ question }) => judged(question, itemOf)),
    claims: asked.filter(({ pod }) => !pod).map((question) => judged(question, itemOf)),
    workloads: workloads.map(workloadItemOf),
    notFound,
  };
  return { result, ...noted };
}

export function answersIn(result: json.ExplainResult): json.PlacementAnswer[] {
  return 'pods' in result ? [...result.pods, ...result.claims, ...result.workloads] : [result];
}

function withEvidence(
  report: json.PlacementReport,
  placement: Placement,
  diagnosis: Diagnosis,
): json.Explanation {
  const { pod, claims, withRoom, open, excluded, cluster } = placement;
  const nodeName = pod?.spec?.nodeName ?? chosenNode(placement);
  const refusal = pod && lastRefusalOf(pod);
  const verdicts = cluster.nodes.all.flatMap((node) => verdictsOn(node, placement));
  return {
    ...report,
    nodes: !report.fits ? [] : nodeName ? [nodeName] : namesOf(open),
    nodesWithRoom: namesOf(withRoom),
    excluded: excluded.map((group) => ({ ...group, nodes: namesOf(group.nodes) })),
    totalNodes: cluster.nodes.all.length,
    claims: report.claims.flatMap((state, index) => {
      const claim = claims[index];
      if (!claim) return [];
      const byReason = groupBy(
        verdicts.filter((verdict) => verdict.claim === claim),
        ({ reason }) => reason,
      );
      const groups = Array.from(byReason.values(), (group) => ({
        reason: group[0].reason,
        fits: passes(group[0].reason),
        nodes: group
          .map((verdict) => nodeVerdictOf(verdict, diagnosis))
          .sort((a, b) => compareBytes(b.limitBytes ?? 0n, a.limitBytes ?? 0n)),
      }));
      return {
        ...state,
        sizeBytes: claim.bytes,
        selectedNode: claim.selectedNode ?? null,
        basis: claim.basis,
        groups: groups.sort((a, b) => Number(b.fits) - Number(a.fits) || b.nodes.length - a.nodes.length),
        expansion: claim.expansion ?? null,
      };
    }),
    schedulerMessage: refusal?.message ?? null,
    gateMessage: refusal?.ofGate ?? null,
  };
}

function namesOf(nodes: Iterable<NodeInfo>): string[] {
  return Array.from(nodes, ({ name }) => name).sort(compareNames);
}

function nodeVerdictOf(verdict: Verdict, { facts }: Diagnosis): json.NodeVerdict {
  const { claim, node, best, volume } = verdict;
  if (!best) return { name: node.name, volume: volume?.metadata.name };
  const [limitBytes, breakdown] = [largestVolumeOf(best), facts.breakdowns.of(best)];
  return {
    name: node.name,
    limitBytes,
    shortByBytes: passes(verdict.reason) ? undefined : claim.bytes - limitBytes,
    breakdown: hasDeductions(breakdown) ? breakdown : undefined,
  };
}

function workloadItemOf(workload: WorkloadFacts): json.Overview['workloads'][number] {
  const { kind, name, creationFailure: quote } = workload;
  const pendingPods = workload.pendingPods.map(({ metadata }) => metadata.name).sort(compareNames);
  const count = pendingPods.length === 0 ? 'no pending pod' : counted(pendingPods.length, 'pending pod');
  if (quote === undefined)
    return { kind, name, pendingPods, fits: true, summary: `The ${kind} has ${count}.`, cause: null };
  const message = `the ${kind} cannot create all of its pods`;
  const remedy =
    'Fix what the warning names, such as a ResourceQuota. The controller then tries again by itself.';
  return { kind, name, pendingPods, ...answerOf('pods-not-created', { message, quote, remedy }) };
}
