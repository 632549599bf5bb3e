// The parts that the words of all causes are made of.
import { readableBytes } from '../../../basics/units.ts';
import type { Exclusion } from '../../../scheduling/exclusion.ts';
import { describeBreakdown, hasDeductions } from '../../breakdown.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import type { Expansion } from '../../expansions.ts';
import { listed } from '../../prose.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { RoomGap } from '../judge/gap.ts';
import type { ClaimRequest } from '../read/question.ts';

/** This is part of the JSON output. */
export interface CauseWords extends Remedy {
  /** The words that follow "No:". */
  message: string;
  /** The words of the scheduler, of the placement gate, or of a Warning Event. */
  quote?: string | undefined;
}

export interface Remedy {
  /** Sentences that lead from the cause to the remedy, such as where the space went. */
  details?: string[] | undefined;
  remedy: string;
  /** A command that carries out the remedy. */
  command?: string | undefined;
  /** The ways out that the remedy names and that have been tried, for programs. */
  plans?: RemedyPlan[] | undefined;
}

/** After all of these changes, the pod can run on the node. */
export interface RemedyPlan {
  node: string;
  changes: RemedyChange[];
}

export type RemedyChange =
  | ({ action: 'lift' } & Exclusion)
  | { action: 'provide'; reason: RoomGap['reason']; storageClass: string; bytes: bigint; claims: string[] }
  | { action: 'delete-volumes'; storageClass: string; volumes: string[] }
  | { action: 're-create' | 'choose-again'; claims: string[] };

export function sentences(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

/** Names one remedy after the other. Only the last may have a command, because its words lead up to it. */
export function oneOf(...remedies: (Partial<Remedy> | undefined)[]): Remedy {
  return {
    details: remedies.flatMap((each) => each?.details ?? []),
    remedy: sentences(...remedies.map((each) => each?.remedy)),
    command: remedies.at(-1)?.command,
    plans: remedies.flatMap((each) => each?.plans ?? []),
  };
}

export function namesOf(requests: readonly ClaimRequest[]): string[] {
  return requests.flatMap(({ name }) => name ?? []);
}

export function nameOf(...requests: readonly ClaimRequest[]): string {
  const names = namesOf(requests);
  return names.length === 0 ? 'such a PVC' : `${names.length === 1 ? 'PVC' : 'the PVCs'} ${listed(names)}`;
}

export function describeShortfall({ shortByBytes, node }: Expansion): string {
  return `${readableBytes(shortByBytes, 'up')} short on ${node}`;
}

/** One sentence if the sidecar has subtracted something from the object's number, and otherwise none. */
export function describeDeductions(
  object: ObjectInfo | undefined,
  where: string,
  { facts }: Diagnosis,
): string[] {
  const breakdown = object && facts.breakdowns.of(object);
  if (!object || !hasDeductions(breakdown)) return [];
  return [
    `${where}, ${describeBreakdown(breakdown)}. That leaves ${readableBytes(object.capacity ?? 0n)} for the StorageClass ${object.className}.`,
  ];
}

/** Words such as ", after a headroom of 20Gi", or none. */
export function afterDeductions(object: ObjectInfo | undefined, { facts }: Diagnosis): string {
  const { headroomBytes, reservedBytes } = (object && facts.breakdowns.of(object)) ?? {};
  const parts = [
    ...(headroomBytes ? [`a headroom of ${readableBytes(headroomBytes)}`] : []),
    ...(reservedBytes ? [`reservations of ${readableBytes(reservedBytes)}`] : []),
  ];
  return parts.length > 0 ? `, after ${parts.join(' and ')}` : '';
}
