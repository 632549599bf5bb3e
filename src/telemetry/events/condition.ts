// Works out the driver's condition for one StorageClass, and describes it for an Event.
import type { Failure, PairState } from '../../capacity/pair-state.ts';

export type BadCondition =
  | { state: 'away'; since: number }
  | {
      state: 'failing';
      since: number;
      failing: number;
      segments: number;
      examples: string[];
      code: string;
      text: string;
    };

/** It is `unknown` while no segment fails, but GetCapacity has not yet been called for all of them. */
export type Condition = BadCondition | { state: 'well' } | { state: 'unknown' };

const MOST_EXAMPLES = 3;

export function conditionOf(
  className: string,
  states: Iterable<PairState>,
  awaySince: number | undefined,
): Condition {
  if (awaySince !== undefined) return { state: 'away', since: awaySince };
  let [segments, unasked] = [0, 0];
  const failing: string[] = [];
  let oldest: Failure | undefined;
  for (const { pair, health, failure } of states) {
    if (pair.storageClass.name !== className) continue;
    segments++;
    if (health.state === 'unasked') unasked++;
    if (!failure) continue;
    failing.push(pair.segment.key);
    if (!oldest || failure.since < oldest.since) oldest = failure;
  }
  if (!oldest) return { state: unasked > 0 ? 'unknown' : 'well' };
  const { since, code, text } = oldest;
  const examples = failing.filter(Boolean).sort().slice(0, MOST_EXAMPLES);
  return { state: 'failing', since, failing: failing.length, segments, examples, code, text };
}

export function describe(trouble: BadCondition, since: string): string {
  if (trouble.state === 'away')
    return `The driver has been away since ${since}: the sidecar has no connection to it`;
  const { failing, segments, examples, code, text } = trouble;
  const named =
    examples.length > 0 ? ` (${examples.join('; ')}${failing > examples.length ? '; and more' : ''})` : '';
  const share = `${failing} of ${segments} ${segments === 1 ? 'segment' : 'segments'}`;
  return `GetCapacity fails for ${share}${named} since ${since}: ${code}: ${text}`;
}
