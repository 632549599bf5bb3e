// Makes the JSON result, from which the text is printed too. A bigint becomes a string in it.
import { groupBy } from '../../../basics/multimap.ts';
import { compareBytes, compareNames, counted } from '../../../basics/units.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { largestVolumeOf } from '../../../storage/capacity.ts';
import { type Breakdown, hasDeductions } from '../../breakdown.ts';
import type { Caveats } from '../../caveats.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import type { AuditFinding } from '../../check/findings.ts';
import type { GateStatus } from '../../gate-status.ts';
import { chosenNode } from '../judge/cause.ts';
import { type Basis, passes, type Reason, type Verdict } from '../judge/claim-rules.ts';
import type { Exclusion } from '../judge/constraints.ts';
import type { Placement } from '../judge/placement.ts';
import type { Expansion } from '../judge/progress.ts';
import { lastRefusalOf } from '../judge/refusal.ts';
import { type Warning, warningsOf } from '../judge/warnings.ts';
import type { Subjects, Topic, WorkloadFacts } from '../read/subjects.ts';
import { answerOf, answerTo, type GateNote, gateNoteOn, type PlacementAnswer } from './answer.ts';
import { type WaitingFor, waitingFor } from './waiting.ts';

export type ExplainResult = (Explanation | Overview) & Background;

/** What holds for the whole run, however many pods and PVCs it explains. */
interface Background extends Caveats {
  /** It is null if a gate would make no difference to any answer. */
  gate: GateStatus | null;
  /** What `check` finds about the StorageClasses of the PVCs. */
  findings: AuditFinding[];
}

export interface PlacementReport extends PlacementAnswer {
  claims: ClaimState[];
  warnings: Warning[];
  gateNote: GateNote | null;
}

export interface Explanation extends PlacementReport {
  /** The nodes that the pod or the PVC can be placed on. */
  nodes: string[];
  /** The nodes that every PVC admits. */
  nodesWithRoom: string[];
  /** The nodes with room that the pod cannot go to. */
  excluded: (Exclusion & { nodes: string[] })[];
  totalNodes: number;
  claims: ClaimExplanation[];
  /** What the scheduler said when it last refused the pod, and the part of it that the placement gate wrote. */
  schedulerMessage: string | null;
  gateMessage: string | null;
}

interface ClaimState {
  name: string | null;
  storageClass: string;
  lastWarning: string | null;
  /** It is null for a PVC that has its volume. */
  waitingFor: WaitingFor | null;
  /** Its StorageClass has opted out of the placement gate. */
  isGateOff: boolean;
}

export interface ClaimExplanation extends ClaimState {
  sizeBytes: bigint;
  selectedNode: string | null;
  basis: Basis;
  groups: { reason: Reason; fits: boolean; nodes: NodeVerdict[] }[];
  expansion: Expansion | null;
}

export interface NodeVerdict {
  name: string;
  /** The largest PVC that fits there. */
  limitBytes?: bigint;
  shortByBytes?: bigint;
  volume?: string;
  /** It is present if the sidecar has subtracted something from the driver's number. */
  breakdown?: Breakdown;
}

/** The result for all pending pods, a workload's pods, or several subjects. */
export interface Overview extends Pick<Subjects, 'notFound'> {
  pods: OverviewItem[];
  /** The PVCs that the user named. */
  claims: OverviewItem[];
  /** A workload's answer only says whether it can create its pods. Its pending pods have answers of their own. */
  workloads: (PlacementAnswer & { kind: string; name: string; pendingPods: string[] })[];
}

export interface OverviewItem extends PlacementReport {
  namespace: string;
  name: string;
  /** Each warning names only its first few subjects, because thousands of pods may each have thousands of nodes. */
  warnings: (Warning & { totalSubjects: number })[];
  /** It is present for what the user named. Of the workloads' pods, the first with each cause has it. */
  explanation?: Explanation;
}

const MOST_SUBJECTS = 6;

export function resultOf(
  topic: Topic,
  { workloads, notFound }: Subjects,
  placements: readonly Placement[],
  diagnosis: Diagnosis,
  background: Background,
): ExplainResult {
  const reportOf = (placement: Placement): PlacementReport => {
    const { claims, consumer, cluster } = placement;
    const user = consumer && placements.find(({ pod }) => pod?.metadata.uid === consumer.metadata.uid);
    const cause = user && answerTo(user, diagnosis).cause;
    return {
      ...answerTo(placement, diagnosis),
      claims: claims.map((claim) => ({
        name: claim.name ?? null,
        storageClass: claim.className,
        lastWarning: claim.lastWarning ?? null,
        waitingFor:
          waitingFor(claim, placement, cause?.code === 'cannot-tell' ? undefined : cause?.message) ?? null,
        isGateOff: cluster.classes.get(claim.className)?.gate === 'off',
      })),
      warnings: warningsOf(placement),
      gateNote: gateNoteOn(placement, background.gate) ?? null,
    };
  };
  const asked = placements.filter(({ role }) => role !== 'consumer');
  const [first] = asked;
  if (
    first &&
    (topic.form === 'size' ||
      (topic.form === 'subjects' && topic.subjects.length === 1 && workloads.length === 0))
  )
    return { ...withEvidence(reportOf(first), first, diagnosis), ...background };

  const explainedCodes = new Set<string | undefined>();
  const itemOf = (placement: Placement): OverviewItem => {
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
  const ofPods = asked.flatMap((placement) =>
    placement.pod ? { placement, ...placement.pod.metadata } : [],
  );
  ofPods.sort((a, b) => compareNames(a.namespace ?? '', b.namespace ?? '') || compareNames(a.name, b.name));
  return {
    pods: ofPods.map(({ placement }) => itemOf(placement)),
    claims: asked.filter(({ pod }) => !pod).map(itemOf),
    workloads: workloads.map(workloadItemOf),
    notFound,
    ...background,
  };
}

export function answersIn(result: ExplainResult): PlacementAnswer[] {
  return 'pods' in result ? [...result.pods, ...result.claims, ...result.workloads] : [result];
}

function withEvidence(report: PlacementReport, placement: Placement, diagnosis: Diagnosis): Explanation {
  const { pod, claims, withRoom, open, excluded, cluster } = placement;
  const nodeName = pod?.spec?.nodeName ?? chosenNode(placement);
  const refusal = pod && lastRefusalOf(pod);
  const verdicts = cluster.nodes.all.flatMap((node) => placement.on(node));
  return {
    ...report,
    nodes: !report.fits ? [] : nodeName ? [nodeName] : namesOf(open),
    nodesWithRoom: namesOf(withRoom),
    excluded: excluded.map((group) => ({ ...group, nodes: namesOf(group.nodes()) })),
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
        fits: passes(group[0]),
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

function nodeVerdictOf(verdict: Verdict, { facts }: Diagnosis): NodeVerdict {
  const { claim, node, best, volume } = verdict;
  if (!best) return { name: node.name, volume };
  const [limitBytes, breakdown] = [largestVolumeOf(best), facts.breakdowns.of(best)];
  return {
    name: node.name,
    limitBytes,
    shortByBytes: passes(verdict) ? undefined : claim.bytes - limitBytes,
    breakdown: hasDeductions(breakdown) ? breakdown : undefined,
  };
}

function workloadItemOf({
  kind,
  name,
  pendingPods,
  creationFailure,
}: WorkloadFacts): Overview['workloads'][number] {
  const count = pendingPods.length === 0 ? 'no pending pod' : counted(pendingPods.length, 'pending pod');
  const answer =
    creationFailure === undefined
      ? { fits: true, summary: `The ${kind} has ${count}.`, cause: null }
      : answerOf('pods-not-created', {
          message: `the ${kind} cannot create all of its pods`,
          quote: creationFailure,
          remedy:
            'Fix what the warning names, such as a ResourceQuota. The controller then tries again by itself.',
        });
  return {
    kind,
    name,
    pendingPods: pendingPods.map(({ metadata }) => metadata.name).sort(compareNames),
    ...answer,
  };
}
