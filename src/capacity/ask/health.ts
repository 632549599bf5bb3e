// Works out a pair's health after a failed call.
import type { Failure, Health } from '../pair-state.ts';

export interface FailedCall {
  code: string;
  text: string;
  endedAt: number;
  /** The call took at least half of its timeout. */
  wasSlow: boolean;
}

export function afterFailure(before: Health, { code, text, endedAt, wasSlow }: FailedCall): Failure {
  const earlier = 'code' in before ? before : undefined;
  return {
    state: code === 'Unimplemented' ? 'refused' : wasSlow ? 'hanging' : 'failing',
    code,
    text,
    since: earlier?.since ?? endedAt,
    count: (earlier?.count ?? 0) + 1,
  };
}
