// Reads a container's flags in Go's spellings, and its variables as the kubelet expands them.
import { parseGoBoolean } from '../basics/go-boolean.ts';
import type { Field } from '../yaml/field.ts';

/** These flags are booleans, so the word after one of them is not its value. */
const SWITCHES = ['enable-capacity', 'node-deployment', 'leader-election', 'capacity-for-immediate-binding'];
const FLAG = /^--?([a-z][^=]*)(?:=(.*))?$/is;
const REFERENCE = /\$\$|\$\(([^)]+)\)/g;

export interface GoFlag {
  name: string;
  value: string;
  /** The item of `command` or `args` that holds the flag's name. */
  word: Field;
  /** The next item, if that holds the value. */
  valueWord: Field | undefined;
}

export function wordsOf(container: Field): Field[] {
  return [...container.get('command').items, ...container.get('args').items];
}

/** Returns the container's flags in their order. If a flag is repeated, the last one counts. */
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
    const valueWord = value === undefined && takesNext ? words[index + 1]?.word : undefined;
    flags.push({ name, value: value ?? (takesNext ? next : 'true'), word, valueWord });
  }
  return flags;
}

export function isFalse(value: string): boolean {
  return parseGoBoolean(value) === false;
}

/**
 * Returns the container's environment variables whose values can be read from the manifest. If `namespace` is given,
 * that includes a variable that the downward API sets to the pod's namespace.
 */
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

/** Expands each `$(NAME)`. A reference to an unknown variable stays as it is. */
function expand(text: string, variables: Map<string, string>): string {
  return text.replace(REFERENCE, (found, name: string | undefined) =>
    name === undefined ? '$' : (variables.get(name) ?? found),
  );
}

export function referencesIn(text: string): string[] {
  return [...text.matchAll(REFERENCE)].flatMap(([, name]) => name ?? []);
}

/** Each flag in `overrides` replaces the flags of the same name in `args`. If there are none, it is appended. */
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
