// `explain`: whether a pod or a claim can be placed, on which nodes, and why not on the others.
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, compareNames, counted } from '../../basics/units.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { limitOf } from '../../scheduling/room.ts';
import type { Caveats } from '../caveats.ts';
import { type BlockingCause, causeOf, chosenNode, hasSelectedNode } from './cause.ts';
import type { ClusterSnapshot } from './cluster.ts';
import type { Exclusion } from './constraints.ts';
import { type Expansion, expansionOf } from './expansion.ts';
import type { ExplainFacts } from './facts.ts';
import { type RequestWithRule, type RequestOnNode, judgeTogether, type Placement } from './placement.ts';
import { lastRefusalOf } from './refusal.ts';
import { type Basis, passes, type Reason } from './verdict.ts';
import { type Warning, warningsOf } from './warnings.ts';

export interface Answer {
  fits: boolean;
  /** In one sentence. */
  summary: string;
  /** Null if it fits. */
  cause: BlockingCause | null;
}

/** This is the JSON output, in which a bigint becomes a string. */
export interface Explanation extends Answer, Caveats {
  /** Where it can go. */
  nodes: string[];
  /** Those that every claim admits. */
  nodesWithRoom: string[];
  /** Those of them that the pod cannot go to. */
  excluded: (Exclusion & { nodes: string[] })[];
  totalNodes: number;
  claims: ClaimExplanation[];
  warnings: Warning[];
  /** From when it last refused the pod. */
  schedulerMessage: string | null;
}

/** This is the JSON output without a subject. */
export interface PendingPods extends Caveats {
  pods: (Answer & { namespace: string; name: string })[];
}

export interface ClaimExplanation {
  name: string | null;
  storageClass: string;
  sizeBytes: bigint;
  selectedNode: string | null;
  basis: Basis;
  groups: { reason: Reason; fits: boolean; nodes: NodeVerdict[] }[];
  lastWarning: string | null;
  expansion: Expansion | null;
}

export interface NodeVerdict {
  name: string;
  /** The largest claim that fits there. */
  limitBytes?: bigint;
  shortByBytes?: bigint;
  volume?: string;
}

export function explain(facts: ExplainFacts): Explanation {
  const { cluster, placements, failures, missing } = facts;
  const [placement] = placements;
  if (!placement) throw new Error('there is nothing to explain');
  const { pod, demands, withRoom, open, excluded } = placement;
  const answer = answerTo(placement, facts);
  const nodeName = pod?.spec?.nodeName ?? chosenNode(placement, cluster);
  const judgements = cluster.nodes.all.flatMap(judgeTogether(demands));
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
    claims: demands.map((demand) => describeClaim(demand, judgements, cluster)),
    warnings: warningsOf(placement, cluster),
    schedulerMessage: (pod && lastRefusalOf(pod)?.message) ?? null,
    failures,
    missing,
  };
}

export function explainPending(facts: ExplainFacts): PendingPods {
  const pods = facts.placements.map((placement) => ({
    namespace: placement.pod?.metadata.namespace ?? '',
    name: placement.pod?.metadata.name ?? '',
    ...answerTo(placement, facts),
  }));
  pods.sort((a, b) => compareNames(a.namespace, b.namespace) || compareNames(a.name, b.name));
  return { pods, failures: facts.failures, missing: facts.missing };
}

function answerTo(placement: Placement, { cluster, neighbours }: ExplainFacts): Answer {
  const cause = causeOf(placement, cluster, neighbours);
  if (!cause) return { fits: true, summary: `Yes: ${whyYes(placement, cluster)}.`, cause: null };
  return {
    fits: false,
    summary: `${cause.code === 'cannot-tell' ? 'Cannot tell' : 'No'}: ${cause.message}.`,
    cause,
  };
}

function whyYes({ pod, demands, open }: Placement, { nodes }: ClusterSnapshot): string {
  const { nodeName, schedulerName = DEFAULT_SCHEDULER } = pod?.spec ?? {};
  if (nodeName) return `the pod has its node, ${nodeName}`;
  const headed = demands.find(hasSelectedNode)?.need;
  if (headed)
    return `claim ${headed.name ?? ''} waits for its volume to be made on ${headed.selectedNode ?? ''}`;
  const what = ['the pod', 'this claim'][demands.length] ?? "all of the pod's claims";
  const proviso = schedulerName === DEFAULT_SCHEDULER ? '' : `, if its scheduler "${schedulerName}" runs`;
  return `${open.size.toLocaleString('en')} of ${counted(nodes.all.length, 'node')} can take ${what}${proviso}`;
}

const DEFAULT_SCHEDULER = 'default-scheduler';

function namesOf(nodes: Iterable<NodeInfo>): string[] {
  return Array.from(nodes, ({ name }) => name).sort(compareNames);
}

function describeClaim(
  { need, rule }: RequestWithRule,
  judgements: RequestOnNode[],
  cluster: ClusterSnapshot,
): ClaimExplanation {
  const ofClaim = judgements.filter((judgement) => judgement.need === need);
  const groups = Array.from(groupBy(ofClaim, ({ verdict }) => verdict.reason).values(), (group) => ({
    reason: group[0].verdict.reason,
    fits: passes(group[0].verdict),
    nodes: group.map(nodeVerdictOf).sort((a, b) => compareBytes(b.limitBytes ?? 0n, a.limitBytes ?? 0n)),
  }));
  return {
    name: need.name ?? null,
    storageClass: need.className,
    sizeBytes: need.bytes,
    selectedNode: need.selectedNode ?? null,
    basis: rule.basis,
    groups: groups.sort((a, b) => Number(b.fits) - Number(a.fits) || b.nodes.length - a.nodes.length),
    lastWarning: need.lastWarning ?? null,
    expansion: expansionOf(need, cluster) ?? null,
  };
}

function nodeVerdictOf({ need, node, verdict }: RequestOnNode): NodeVerdict {
  if (!verdict.best) return { name: node.name, volume: verdict.volume };
  const limitBytes = limitOf(verdict.best) ?? 0n;
  return { name: node.name, limitBytes, shortByBytes: passes(verdict) ? undefined : need.bytes - limitBytes };
}
