// The JSON that `explain` prints, in which a bigint becomes a string. Programs read it, so it must stay compatible.
import type { ClaimReason } from '../../../scheduling/claims.ts';
import type { Breakdown } from '../../breakdown.ts';
import type { Caveats } from '../../caveats.ts';
import type { AuditFinding } from '../../check/findings.ts';
import type { Expansion } from '../../expansions.ts';
import type { GateStatus } from '../../gate-status.ts';
import type { CauseCode } from '../judge/cause.ts';
import type { Basis } from '../judge/claim-rules.ts';
import type { Unchecked } from '../judge/move.ts';
import type { NodeExclusion } from '../judge/placement.ts';
import type { Warning } from '../judge/warnings.ts';
import type { CauseWords } from './phrases.ts';
import type { WaitingFor } from './waiting.ts';

export type ExplainResult = (Explanation | Overview) & Background;

/** What holds for the whole run, however many pods and PVCs it explains. */
export interface Background extends Caveats {
  /** It is null if a gate would make no difference to any answer. */
  gate: GateStatus | null;
  /** What `check` finds about the StorageClasses of the PVCs. */
  findings: AuditFinding[];
}

export interface PlacementAnswer {
  fits: boolean;
  /** The answer in one sentence. */
  summary: string;
  /** It is null if the answer is yes. */
  cause: (CauseWords & { code: CauseCode }) | null;
}

export interface GateNote {
  message: string;
  command?: string;
}

export interface PlacementReport extends PlacementAnswer {
  claims: ClaimState[];
  warnings: Warning[];
  gateNote: GateNote | null;
  /** The scheduler's rules that apply to the pod, and that could not be checked. */
  uncheckedRules: Unchecked[];
}

export interface Explanation extends PlacementReport {
  /** The nodes that the pod or the PVC can be placed on. */
  nodes: string[];
  /** The nodes that every PVC admits. */
  nodesWithRoom: string[];
  /** The nodes with room that the pod cannot go to. */
  excluded: (NodeExclusion & { nodes: string[] })[];
  totalNodes: number;
  claims: ClaimExplanation[];
  /** What the scheduler said when it last refused the pod, and the part of it that the placement gate wrote. */
  schedulerMessage: string | null;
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
  groups: { reason: ClaimReason; fits: boolean; nodes: NodeVerdict[] }[];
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
export interface Overview {
  pods: OverviewItem[];
  /** The PVCs that the user named, and those whose expansion is stuck. */
  claims: OverviewItem[];
  /** A workload's answer only says whether it can create its pods. Its pending pods have answers of their own. */
  workloads: (PlacementAnswer & { kind: string; name: string; pendingPods: string[] })[];
  notFound: string[];
}

export interface OverviewItem extends PlacementReport {
  namespace: string;
  name: string;
  /** Each warning names only its first few subjects, because thousands of pods may each have thousands of nodes. */
  warnings: (Warning & { totalSubjects: number })[];
  /** It is present for what the user named. Of the workloads' pods, the first with each cause has it. */
  explanation?: Explanation;
}
