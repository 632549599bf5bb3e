// Small helpers for writing sentences.
import { nearest } from '../basics/nearest.ts';
import { counted } from '../basics/units.ts';

const MOST_NAMES = 3;
const CONJUNCTION = new Intl.ListFormat('en-GB');

/** Such as "a, b and c", or "a, b, c and 7 more". */
export function listed(names: readonly string[]): string {
  const more = names.length - MOST_NAMES;
  return CONJUNCTION.format(
    more > 0 ? [...names.slice(0, MOST_NAMES), `${more.toLocaleString('en')} more`] : names,
  );
}

export function listedInFull(parts: readonly string[]): string {
  return CONJUNCTION.format(parts);
}

/** Such as "node a", or "the nodes a and b". */
export function listedNodes(names: readonly string[]): string {
  return `${names.length === 1 ? 'node' : 'the nodes'} ${listed(names)}`;
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** A sentence that starts with a space, or nothing if no candidate is close to the word. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const meant = nearest(word, candidates);
  return meant === undefined || meant === word ? '' : ` Did you mean "${meant}"?`;
}

export function noSuch(kind: string, name: string, candidates: Iterable<string>, where = ''): string {
  return `There is no ${kind} named "${name}"${where}.${didYouMean(name, candidates)}`;
}

/** Such as "2026-01-01T10:00:00Z (14 s ago)". */
export function withAge(time: string, now: number): string {
  const seconds = Math.max(0, Math.floor((now - Date.parse(time)) / 1000));
  if (seconds < 120) return `${time} (${seconds} s ago)`;
  if (seconds < 7200) return `${time} (${Math.floor(seconds / 60)} min ago)`;
  const hours = Math.floor(seconds / 3600);
  return `${time} (${hours < 48 ? `${hours} h` : counted(Math.floor(hours / 24), 'day')} ago)`;
}

export function describeSegment(segment: string | null | undefined, wide: boolean): string {
  if (!segment) return segment === '' ? '(all nodes)' : '(no topology)';
  // The prefix of a key is nearly always the driver's name.
  return wide ? segment : segment.replace(/[a-z0-9.-]+\//g, '');
}
