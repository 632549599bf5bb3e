// Finds what a half-typed word may become: a subcommand, a flag, or a name from the kubeconfig or the cluster.
import { Command, type Option } from 'commander';
import { NAMESPACES, readNames } from '../inspect/names.ts';
import { isWorkloadKind, resourceOf } from '../inspect/workloads.ts';
import { type EntryKind, KubeconfigFiles } from '../kube/config/files.ts';
import { findKubeconfigs } from '../kube/config/find.ts';
import { CLAIMS, CSI_DRIVERS, NODES, PODS, type Resource, STORAGE_CLASSES } from '../kube/resources.ts';
import { FlagSet, fromGoSpelling } from './flag-set.ts';
import { connect } from './inspect-actions.ts';
import { type ConnectionSettings, declareKubectlFlags } from './kubectl-flags.ts';
import type { Environment } from './usage.ts';
import { subjectKindOf } from './subjects.ts';
import * as parse from './values.ts';

interface Candidate {
  word: string;
  description?: string;
}

/** The cluster and the namespace that the words before the cursor select. */
interface Typed {
  connection: ConnectionSettings;
  namespace: string | undefined;
}

const DIRECTIVES = { files: ':0', noFiles: ':4', noFilesOrSpace: ':6' };
// The user is waiting at the keyboard.
const TIMEOUT_MS = 3000;
const SUBJECT_KINDS = [
  'pod',
  'pvc',
  'statefulset',
  'deployment',
  'daemonset',
  'replicaset',
  'job',
  'cronjob',
  'node',
];
const CLUSTER_NAMES = new Map<string, Resource>([
  ['namespace', NAMESPACES],
  ['class', STORAGE_CLASSES],
  ['driver', CSI_DRIVERS],
  ['node', NODES],
]);

export async function completionsOf(
  words: readonly string[],
  program: Command,
  env: Environment,
): Promise<string> {
  const before = words.slice(0, -1);
  const [, flagBeforeEquals, word = ''] = /^(?:(--[^=]+)=)?(.*)$/s.exec(words.at(-1) ?? '') ?? [];
  const { command, operands, options, pending } = parseWords(before, program);
  const valueOf =
    flagBeforeEquals === undefined ? pending : options.find(({ long }) => long === flagBeforeEquals);

  const find = async (): Promise<Candidate[] | 'files'> => {
    if (valueOf) return valuesOf(valueOf, () => typedIn(before, env));
    if (word.startsWith('-'))
      return command
        .createHelp()
        .visibleOptions(command)
        .map(({ long = '', description }) => ({ word: long, description }));
    if (command.commands.length > 0)
      return command.commands.map((each) => ({ word: each.name(), description: each.description() }));
    if (command.name() === 'explain') return subjectsOf(word, operands, typedIn(before, env));
    const [argument] = command.registeredArguments;
    return argument && !argument.argChoices
      ? 'files'
      : plain(operands.length > 0 ? [] : (argument?.argChoices ?? []));
  };
  // An unreachable cluster, or a typo earlier on the line, must not print an error into the user's prompt.
  const found = await find().catch(() => []);
  if (found === 'files') return `${DIRECTIVES.files}\n`;
  // Not every shell quotes what it inserts, and a kubeconfig's names can hold any character.
  const candidates = found.filter(
    (each) => each.word.startsWith(word) && /^[\w./@+-][\w./@+:-]*$/.test(each.word),
  );
  const lines = candidates.map(({ word, description }) => (description ? `${word}\t${description}` : word));
  const directive = candidates.some((each) => each.word.endsWith('/'))
    ? DIRECTIVES.noFilesOrSpace
    : DIRECTIVES.noFiles;
  return `${[...lines, directive].join('\n')}\n`;
}

/** Finds the subcommand, its operands so far, and the flag whose value comes next, if there is one. */
function parseWords(
  words: readonly string[],
  program: Command,
): { command: Command; operands: string[]; options: readonly Option[]; pending?: Option } {
  let command = program;
  // kubectl's flags may come before the subcommand.
  let options: readonly Option[] = [program, ...program.commands].flatMap((each) => each.options);
  let pending: Option | undefined;
  const operands: string[] = [];
  for (const word of words) {
    const subcommand = command.commands.find((each) => each.name() === word);
    if (pending) pending = undefined;
    else if (word.startsWith('-'))
      pending = options.find(({ short, long, required }) => required && (word === short || word === long));
    else if (subcommand) [command, options] = [subcommand, subcommand.options];
    else operands.push(word);
  }
  return { command, operands, options, pending };
}

function typedIn(words: readonly string[], env: Environment): Typed {
  const command = new Command()
    .helpOption(false)
    .exitOverride()
    .configureOutput({ outputError: () => undefined });
  const flags = new FlagSet(command);
  const namespace = flags.optional('-n, --namespace <name>', parse.namespace, '');
  const connection = declareKubectlFlags(flags, env);
  // If the last word is a flag that still lacks its value, the added empty word serves as that value.
  command.parseOptions(fromGoSpelling([...words, ''], command));
  const settings = connection();
  return {
    connection: { ...settings, timeoutMs: settings.timeoutMs ?? TIMEOUT_MS, tracesRequests: false },
    namespace: namespace.value,
  };
}

async function valuesOf(option: Option, typed: () => Typed): Promise<Candidate[] | 'files'> {
  const name = option.name();
  if (/<(file|folder)>/.test(option.flags)) return 'files';
  if (option.flags.includes('[bool]')) return plain(['true', 'false']);
  if (name === 'context' || name === 'cluster' || name === 'user')
    return plain(kubeconfigNames(name, typed().connection));
  const resource = CLUSTER_NAMES.get(name);
  if (!resource) return plain(choicesOf(option));
  const { reader } = await connect(typed().connection);
  return plain(await readNames(reader, { resource }));
}

/** Finds a flag's choices by giving it an invalid value, because the error message lists them. */
function choicesOf(option: Option): string[] {
  try {
    option.parseArg?.('?', undefined);
  } catch (error) {
    return /Use one of: (.*)\.$/.exec(String(error))?.[1]?.split(', ') ?? [];
  }
  return [];
}

function kubeconfigNames(kind: EntryKind, { sources, env }: ConnectionSettings): string[] {
  return new KubeconfigFiles(findKubeconfigs(sources, env, false)).namesOf(kind);
}

async function subjectsOf(word: string, operands: readonly string[], typed: Typed): Promise<Candidate[]> {
  const [first = '/'] = operands;
  const prefix = word.slice(0, word.indexOf('/') + 1);
  const spelling = first.includes('/') ? prefix.slice(0, -1) : first;
  if (spelling === '') return plain(SUBJECT_KINDS.map((kind) => `${kind}/`));
  const kind = subjectKindOf(spelling);
  const { reader, namespace } = await connect(typed.connection);
  const resource = isWorkloadKind(kind)
    ? resourceOf(kind)
    : { Pod: PODS, PersistentVolumeClaim: CLAIMS, Node: NODES }[kind];
  const names = await readNames(reader, {
    resource,
    namespace: kind === 'Node' ? undefined : (typed.namespace ?? namespace),
  });
  return plain(names.map((name) => prefix + name).filter((subject) => !operands.includes(subject)));
}

function plain(words: readonly string[]): Candidate[] {
  return [...new Set(words)].map((word) => ({ word }));
}
