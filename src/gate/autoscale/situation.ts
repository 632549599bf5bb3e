// Everything that a plan is made from. No step of the plan changes it.
import type { Attempts } from './attempts.ts';
import type { Autoscaler } from './autoscaler.ts';
import type { PoolChoice } from './choices.ts';
import type { AutoscalerAnswer, Placeholder } from './placeholder.ts';
import type { Survey } from './survey.ts';
import type { Timers } from './timers.ts';

export interface Situation {
  readonly autoscaler: Autoscaler;
  readonly survey: Survey;
  readonly placeholders: readonly Placeholder[];
  /** By the UID of a placeholder, the last thing that the autoscaler has said about it. */
  readonly answers: ReadonlyMap<string, AutoscalerAnswer>;
  readonly attempts: Attempts;
  readonly timers: Timers;
  readonly maxPlaceholders: number;
  /** Whether a new placeholder can get the priority of its pods. */
  readonly hasPriorities: boolean;
  /** Why the last request for such a placeholder failed, while it is too early for another. */
  readonly refusalOf: (choice: PoolChoice) => string | undefined;
}

/** The autoscaler's words, if it has declined to add a node for the placeholder. */
export function declineOf({ uid }: Placeholder, { answers }: Situation): string | undefined {
  const answer = answers.get(uid);
  return answer?.verdict === 'declined' ? answer.message : undefined;
}

/** The cluster autoscaler says nothing of a pod that it finds expendable. */
export function isIgnored({ uid }: Placeholder, { answers, timers }: Situation): boolean {
  return !answers.has(uid) && timers.hasLasted('placeholderIsUnanswered', uid);
}

/** Whether the autoscaler ignores the placeholder, and might act on one of this priority. */
export function isOutrankedBy(priority: number, placeholder: Placeholder, situation: Situation): boolean {
  return situation.hasPriorities && placeholder.priority < priority && isIgnored(placeholder, situation);
}
