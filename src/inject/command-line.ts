// Reads a container's flags in Go's spellings, and its variables as the kubelet expands them.
import { parseGoBoolean } from '../basics/go-boolean.ts';
import type { Field } from './yaml/field.ts';

/** These take no value from the next word. */
const SWITCHES = ['enable-capacity', 'node-deployment', 'leader-election', 'capacity-for-immediate-binding'];
const FLAG = /^--?([a-z][^=]*)(?:=(.*))?$/is;
const REFERENCE = /\$\$|\$\(([^)]+)\)/g;

export interface GoFlag {
  name: string;
  value: string;
  /** The word with its name. */
  word: Field;
}

export function wordsOf(container: Field): Field[] {
  return [...container.get('command').items, ...container.get('args').items];
}

/** In their order, so the last of a name is the one that counts. */
export function flagsOf(container: Field, variables = variablesOf(container)): GoFlag[] {
  const words = wordsOf(container).map((word) => ({ word, text: expand(word.text ?? '', variables) }));
  const flags: GoFlag[] = [];
  for (const [index, { word, text }] of words.entries()) {
    const next = words[index + 1]?.text;
    // Before a program's name, `--` belongs to a wrapper such as tini.
    if (text === '--' && next?.startsWith('-')) break;
    const [, name, value] = FLAG.exec(text) ?? [];
    if (name === undefined) continue;
    const takesNext = !SWITCHES.includes(name) && next !== undefined && !FLAG.test(next);
    flags.push({ name, value: value ?? (takesNext ? next : 'true'), word });
  }
  return flags;
}

export function isFalse(value: string): boolean {
  return parseGoBoolean(value) === false;
}

/** Those whose value the manifest tells. The pod's namespace is one, if it is given. */
export function variablesOf(container: Field, namespace?: string): Map<string, string> {
  const variables = new Map<string, string>();
  for (const entry of container.get('env').items) {
    const name = entry.get('name').text ?? '';
    const isNamespace = entry.get('valueFrom', 'fieldRef', 'fieldPath').text === 'metadata.namespace';
    const value = isNamespace ? namespace : entry.get('value').text;
    if (value !== undefined) variables.set(name, expand(value, variables));
    else if (entry.get('valueFrom').data === undefined) variables.set(name, '');
    else variables.delete(name);
  }
  return variables;
}

/** A reference to an unknown variable stays as it is. */
function expand(text: string, variables: Map<string, string>): string {
  return text.replace(REFERENCE, (found, name: string | undefined) =>
    name === undefined ? '$' : (variables.get(name) ?? found),
  );
}

export function referencesIn(text: string): string[] {
  return [...text.matchAll(REFERENCE)].flatMap(([, name]) => name ?? []);
}

/** Each flag of `overrides` takes the place of those with its name, or else comes last. */
export function overrideArgs(args: readonly string[], overrides: readonly string[]): string[] {
  if (overrides.length === 0) return [...args];
  return [...new Map([...byFlag(args), ...byFlag(overrides)]).values()].flat();
}

function byFlag(args: readonly string[]): Map<string, string[]> {
  const groups = new Map<string, string[]>();
  let name = '';
  for (const arg of args) {
    name = FLAG.exec(arg)?.[1] ?? name;
    groups.set(name, [...(groups.get(name) ?? []), arg]);
  }
  return groups;
}
