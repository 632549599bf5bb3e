// Makes js-yaml read values as Kubernetes does. That is YAML 1.1, in which `yes` is true and `0644` is octal.
import { FAILSAFE_SCHEMA, Type } from 'js-yaml';
import { isRecord } from '../basics/text.ts';

// No key in a manifest starts with a null character.
const MERGE_KEY = '\0<<';
let mergeKeys = 0;

function scalar(name: string, spelling: RegExp, construct: (text: string) => unknown): Type {
  // An empty value comes as null.
  const resolve = (text: string | null): boolean => spelling.test(text ?? '');
  return new Type(`tag:yaml.org,2002:${name}`, { kind: 'scalar', resolve, construct });
}

function numberOf(text: string): number {
  const digits = text.replace(/^[-+]|_/g, '').replace(/^0(?=[0-7]+$)/, '0o');
  return text.startsWith('-') ? -Number(digits) : Number(digits);
}

/** Dates and times stay strings, and an unknown tag is ignored. */
export const KUBERNETES_SCHEMA = FAILSAFE_SCHEMA.extend({
  implicit: [
    scalar('null', /^(~|null|Null|NULL|)$/, () => null),
    scalar(
      'bool',
      /^([yYnN]|yes|Yes|YES|no|No|NO|true|True|TRUE|false|False|FALSE|on|On|ON|off|Off|OFF)$/,
      (text) => /^(y|t|on)/i.test(text),
    ),
    scalar(
      'float',
      /^[-+]?(0x[\da-fA-F_]+|0o[0-7_]+|0b[01_]+|(\.\d+|\d[\d_]*(\.\d*)?)([eE][-+]?\d+)?)$/,
      numberOf,
    ),
    // Each `<<` becomes a key of its own, so that `applyMerges` finds them all, in their places.
    scalar('merge-key', /^<<$/, () => `${MERGE_KEY}${mergeKeys++}`),
  ],
  explicit: [
    scalar('int', /^[-+]?\d/, numberOf),
    ...(['scalar', 'sequence', 'mapping'] as const).map((kind) => new Type('', { kind, multi: true })),
  ],
});

export function isMergeKey(value: unknown): boolean {
  return typeof value === 'string' && value.startsWith(MERGE_KEY);
}

/**
 * Replaces each `<<` by the entries that it brings, and returns their values. In Kubernetes, unlike in the
 * specification and in js-yaml, those entries override the ones that are written above them.
 */
export function applyMerges(mapping: Record<string, unknown>): unknown[] {
  const merged: unknown[] = [];
  const entries = Object.entries(mapping).flatMap(([key, value]): [string, unknown][] => {
    Reflect.deleteProperty(mapping, key);
    if (!isMergeKey(key)) return [[key, value]];
    const brought = [value]
      .flat()
      .filter(isRecord)
      .toReversed()
      .flatMap(Object.entries<unknown>);
    for (const [, each] of brought) merged.push(each);
    return brought;
  });
  for (const [key, value] of entries) if (key !== '__proto__') mapping[key] = value;
  return merged;
}
