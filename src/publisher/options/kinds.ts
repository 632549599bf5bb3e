// The kinds of value that an option can have. One check serves both the library's value and the flag's text.
import { formatDuration, parseDuration } from '../../basics/duration.ts';
import { parseGoBoolean } from '../../basics/go-boolean.ts';
import { isRecord } from '../../basics/text.ts';
import { isLabel, isNamespaceName } from '../../kube/names.ts';

export interface OptionRule<Value> {
  /** Completes the sentence "The option must be ...". */
  expected: string;
  accepts: (value: unknown) => value is Value;
}

export interface OptionKind<Value> extends OptionRule<Value> {
  /** How the package's declarations spell `Value`. */
  type: string;
  /** Completes the sentence "Use ...", which refuses a flag's text. */
  expectedText: string;
  /** Ends the flag's help. */
  hint?: string;
  /** The result still has to pass `accepts`. */
  fromText(text: string): unknown;
  /** Spells a default for the help. Without it, the help shows none. */
  toText?(value: Value): string;
}

export const BOOLEAN: OptionKind<boolean> = {
  type: 'boolean',
  expected: 'true or false',
  expectedText: 'true or false',
  accepts: (value) => typeof value === 'boolean',
  fromText: parseGoBoolean,
};

export function wholeNumber(least: number, most: number): OptionKind<number> {
  const expected = `a whole number from ${least} to ${most}`;
  return {
    ...aNumber(expected, (value) => Number.isInteger(value) && value >= least && value <= most),
    expectedText: expected,
    fromText: (text) => /^[+-]?\d+$/.test(text) && Number(text),
    toText: String,
  };
}

export const DURATION: OptionKind<number> = {
  ...aNumber('a number of milliseconds, at least 1', (ms) => ms >= 1 && ms < Infinity),
  expectedText: 'a duration of at least 1ms, such as 200ms, 90s, 1m30s or 1.5h',
  fromText: parseDuration,
  toText: formatDuration,
};

export const DURATION_OR_ZERO: OptionKind<number> = {
  ...DURATION,
  ...aNumber('a number of milliseconds, or 0', (ms) => ms >= 0 && ms < Infinity),
  expectedText: '0 or a duration such as 200ms, 90s, 1m30s or 1.5h',
};

export const RATE: OptionKind<number> = {
  ...aNumber('a number above 0, or Infinity for no limit', (perSecond) => perSecond > 0),
  expectedText: 'a number of requests a second above 0, or -1 for no limit',
  hint: 'With -1 there is no limit.',
  // As in client-go, any negative rate means no limit.
  fromText: (text) =>
    /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) && (Number(text) < 0 ? Infinity : Number(text)),
  toText: String,
};

export function oneOf<const Choice extends string>(...choices: Choice[]): OptionKind<Choice> {
  return {
    type: `'${choices.join("' | '")}'`,
    expected: `one of ${choices.join(', ')}`,
    expectedText: `one of: ${choices.join(', ')}`,
    accepts: (value): value is Choice => choices.some((choice) => choice === value),
    fromText: String,
    toText: String,
  };
}

export function anyOf<const Choice extends string>(...choices: Choice[]): OptionKind<readonly Choice[]> {
  const item = oneOf(...choices);
  return {
    type: `readonly (${item.type})[]`,
    expected: `an array with any of ${choices.join(', ')}`,
    expectedText: `none, or a list out of ${choices.join(', ')}`,
    hint: 'Use none for an empty list.',
    accepts: (value): value is Choice[] => Array.isArray(value) && value.every(item.accepts),
    fromText: (text) => (text === 'none' ? [] : text.split(',').map((word) => word.trim())),
    toText: String,
  };
}

export const OPTIONAL_NAMESPACE: OptionKind<string | undefined> = {
  type: 'string',
  expected: 'the name of a namespace',
  expectedText: 'the name of a namespace',
  accepts: (value): value is string | undefined =>
    value === undefined || (typeof value === 'string' && isNamespaceName(value)),
  // As in Go, an empty namespace means the default one.
  fromText: (text) => (text === '' ? undefined : text),
};

export const LABELS: OptionKind<Record<string, string>> = {
  type: 'Record<string, string>',
  expected: 'a plain object of valid Kubernetes labels',
  expectedText: 'valid labels, as key:value,key:value',
  hint: 'Write them as key:value,key:value.',
  accepts: (value): value is Record<string, string> =>
    isRecord(value) &&
    !(Symbol.iterator in value) &&
    Object.entries(value).every(([key, text]) => typeof text === 'string' && isLabel(key, text)),
  // csi-provisioner spells a label `key:value`, and kubectl `key=value`.
  fromText: (text) => {
    const items = text.split(',').filter((item) => item.trim() !== '');
    const matches = items.map((item) => /^\s*([^:=]+?)\s*[:=]\s*(.*?)\s*$/.exec(item) ?? []);
    return Object.fromEntries(matches.map(([, key = '', value]) => [key, value]));
  },
};

function aNumber(
  expected: string,
  isValid: (value: number) => boolean,
): OptionRule<number> & { type: string } {
  const accepts = (value: unknown): value is number => typeof value === 'number' && isValid(value);
  return { type: 'number', expected, accepts };
}
