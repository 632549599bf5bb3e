// `explain` says whether a pod or a PVC can be placed, on which nodes, and why not on the others.
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, compareNames, counted } from '../../basics/units.ts';
import { gateRefusalOf, isGateOff } from '../../storage/gate-marks.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import { type Breakdown, hasDeductions } from '../breakdown.ts';
import type { Caveats } from '../caveats.ts';
import type { AuditFinding } from '../check/findings.ts';
import type { GateStatus } from '../gate.ts';
import type { BlockingCause } from './causes/cause.ts';
import type { Exclusion } from './constraints.ts';
import { type Expansion, expansionOf } from './expansion.ts';
import type { ExplainFacts } from './facts.ts';
import { causeOf, chosenNode } from './find-cause.ts';
import {
  hasSelectedNode,
  judgeTogether,
  type Placement,
  type RequestOnNode,
  type RequestWithRule,
} from './placement.ts';
import { lastRefusalOf } from './refusal.ts';
import { type Basis, passes, type Reason } from './verdict.ts';
import { type WaitingFor, waitingFor } from './waiting.ts';
import { nodeWarningsOf, type Warning, warningsOf } from './warnings.ts';

export interface PlacementAnswer {
  fits: boolean;
  /** The answer in one sentence. */
  summary: string;
  /** It is null if the answer is yes. */
  cause: BlockingCause | null;
}

/** What holds for the whole run, however many pods and PVCs it explains. */
export interface Background extends Caveats {
  /** It is null if a gate would make no difference to any answer. */
  gate: GateStatus | null;
  /** What `check` finds about the StorageClasses of the PVCs. */
  findings: AuditFinding[];
}

export interface Explanation extends PlacementAnswer {
  /** The nodes that the pod or the PVC can be placed on. */
  nodes: string[];
  /** The nodes that every PVC admits. */
  nodesWithRoom: string[];
  /** The nodes with room that the pod cannot go to. */
  excluded: (Exclusion & { nodes: string[] })[];
  totalNodes: number;
  claims: ClaimExplanation[];
  warnings: Warning[];
  /** What the scheduler said when it last refused the pod. */
  schedulerMessage: string | null;
  /** The part of that message which the placement gate wrote. */
  gateMessage: string | null;
}

export interface ClaimState {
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

const DEFAULT_SCHEDULER = 'default-scheduler';

/** This is the JSON output for one pod, PVC or size. A bigint becomes a string in it. */
export function explain(facts: ExplainFacts): Explanation & Background {
  const [placement] = facts.placements;
  if (!placement) throw new Error('there is nothing to explain');
  return { ...explanationOf(placement, facts), ...backgroundOf(facts) };
}

export function explanationOf(placement: Placement, facts: ExplainFacts): Explanation {
  const { cluster } = facts;
  const { pod, requestsWithRules, withRoom, open, excluded } = placement;
  const answer = answerTo(placement, facts);
  const nodeName = pod?.spec?.nodeName ?? chosenNode(placement, cluster);
  const onNodes = cluster.nodes.all.flatMap(judgeTogether(requestsWithRules));
  return {
    ...answer,
    nodes: !answer.fits ? [] : nodeName ? [nodeName] : namesOf(open),
    nodesWithRoom: namesOf(withRoom),
    excluded: excluded.map((group) => ({
      reason: group.reason,
      detail: group.detail,
      nodes: namesOf(group.nodes()),
    })),
    totalNodes: cluster.nodes.all.length,
    claims: requestsWithRules.map((requestWithRule) => ({
      ...stateOf(requestWithRule, placement, facts),
      ...evidenceOf(requestWithRule, onNodes, facts),
    })),
    warnings: warningsOf(placement, cluster),
    schedulerMessage: (pod && lastRefusalOf(pod)?.message) ?? null,
    gateMessage: (pod && gateRefusalOf(pod)) ?? null,
  };
}

export function backgroundOf(facts: ExplainFacts): Background {
  const { placements, gate, related, lackingRoom, failures, stoppedPublishers, missing, unchecked } = facts;
  const classNames = new Set(
    placements.flatMap(({ requests }) => requests.map(({ className }) => className)),
  );
  return {
    gate,
    findings: related.toShow(classNames, lackingRoom),
    failures,
    stoppedPublishers,
    missing,
    unchecked,
  };
}

export function answerTo(placement: Placement, facts: ExplainFacts): PlacementAnswer {
  return answerOf(causeOf(placement, facts), () => whyYes(placement, facts) + riskOf(placement, facts));
}

export function answerOf(cause: BlockingCause | undefined, whyYes: () => string): PlacementAnswer {
  if (!cause) return { fits: true, summary: `Yes: ${whyYes()}.`, cause: null };
  const summary = `${cause.code === 'cannot-tell' ? 'Cannot tell' : 'No'}: ${cause.message}.`;
  return { fits: false, summary, cause: { ...cause, details: cause.details ?? [] } };
}

/** A plain "Yes" would mislead if the scheduler may choose a node that takes only some of the volumes. */
function riskOf(placement: Placement, { cluster }: ExplainFacts): string {
  const nodes =
    nodeWarningsOf(placement, cluster).find(({ code }) => code === 'not-together')?.subjects ?? [];
  const where = nodes.length > 1 ? counted(nodes.length, 'node') : nodes[0];
  return where ? `, but the pod may get stuck, because its PVCs do not fit together on ${where}` : '';
}

function whyYes({ pod, requestsWithRules, open }: Placement, { cluster }: ExplainFacts): string {
  const { nodeName, schedulerName = DEFAULT_SCHEDULER } = pod?.spec ?? {};
  if (nodeName) return `the pod has its node, ${nodeName}`;
  const headed = requestsWithRules.find(hasSelectedNode)?.request;
  if (headed)
    return `PVC ${headed.name ?? ''} waits for its volume to be created on ${headed.selectedNode ?? ''}`;
  const what = ['the pod', 'this PVC'][requestsWithRules.length] ?? "all of the pod's PVCs";
  const proviso = schedulerName === DEFAULT_SCHEDULER ? '' : `, if its scheduler "${schedulerName}" runs`;
  return `${open.size.toLocaleString('en')} of ${counted(cluster.nodes.all.length, 'node')} can take ${what}${proviso}`;
}

function namesOf(nodes: Iterable<NodeInfo>): string[] {
  return Array.from(nodes, ({ name }) => name).sort(compareNames);
}

export function stateOf(
  requestWithRule: RequestWithRule,
  placement: Placement,
  facts: ExplainFacts,
): ClaimState {
  const { request } = requestWithRule;
  const consumerUid = placement.consumers?.[0]?.metadata.uid;
  const consumer =
    consumerUid === undefined
      ? undefined
      : facts.consumers.find(({ pod }) => pod?.metadata.uid === consumerUid);
  const cause = consumer && causeOf(consumer, facts);
  const whyStuck = cause?.code === 'cannot-tell' ? undefined : cause?.message;
  return {
    name: request.name ?? null,
    storageClass: request.className,
    lastWarning: request.lastWarning ?? null,
    waitingFor: waitingFor(requestWithRule, placement, facts.cluster, whyStuck) ?? null,
    isGateOff: isGateOff(facts.cluster.classes.get(request.className)?.annotations),
  };
}

function evidenceOf(
  { request, rule }: RequestWithRule,
  onNodes: RequestOnNode[],
  facts: ExplainFacts,
): Omit<ClaimExplanation, keyof ClaimState> {
  const ofClaim = onNodes.filter((onNode) => onNode.request === request);
  const groups = Array.from(groupBy(ofClaim, ({ verdict }) => verdict.reason).values(), (group) => ({
    reason: group[0].verdict.reason,
    fits: passes(group[0].verdict),
    nodes: group
      .map((onNode) => nodeVerdictOf(onNode, facts))
      .sort((a, b) => compareBytes(b.limitBytes ?? 0n, a.limitBytes ?? 0n)),
  }));
  return {
    sizeBytes: request.bytes,
    selectedNode: request.selectedNode ?? null,
    basis: rule.basis,
    groups: groups.sort((a, b) => Number(b.fits) - Number(a.fits) || b.nodes.length - a.nodes.length),
    expansion: expansionOf(request, facts.cluster) ?? null,
  };
}

function nodeVerdictOf({ request, node, verdict }: RequestOnNode, { breakdowns }: ExplainFacts): NodeVerdict {
  if (!verdict.best) return { name: node.name, volume: verdict.volume };
  const limitBytes = largestVolumeOf(verdict.best);
  const breakdown = breakdowns.of(verdict.best);
  return {
    name: node.name,
    limitBytes,
    shortByBytes: passes(verdict) ? undefined : request.bytes - limitBytes,
    breakdown: hasDeductions(breakdown) ? breakdown : undefined,
  };
}
