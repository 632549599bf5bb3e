// The flags of the subcommands status, explain and check.
import type { Command, Option } from 'commander';
import { parseGoBoolean } from '../basics/go-boolean.ts';
import { messageOf } from '../basics/errors.ts';
import { printable } from '../basics/text.ts';
import { kindOf } from '../kube/spellings.ts';
import { addCompletion } from './completion.ts';
import { EXIT } from './exit.ts';
import { FlagSet } from './flag-set.ts';
import { withNearestChoice } from './inject-hints.ts';
import type { Invocation } from './inspect-actions.ts';
import { declareKubectlFlags } from './kubectl-flags.ts';
import type { Environment } from './usage.ts';
import * as parse from './values.ts';

type Actions = typeof import('./inspect-actions.ts');

interface Subcommand {
  usage: string;
  summary: string;
  examples: string[];
  /** Declares the subcommand's own flags, and returns a function that runs it and resolves with the exit status. */
  declare(flags: FlagSet): (actions: Actions, invocation: Invocation) => Promise<number>;
}

/** Takes `fast`, and also `sc/fast` as `kubectl get -o name` prints it. */
function nameOf(kind: string): parse.Parser<string> {
  return (given) => {
    const [, spelling, name = ''] = /^([^/]*)\/(.+)$/.exec(given) ?? [];
    return spelling !== undefined && kindOf(spelling) === kind ? name : given;
  };
}

// The name of a provisioner may itself have a slash in it.
const driverName: parse.Parser<string> = (given) => given.replace(/^csidrivers?(\.[\w.]+)?\//i, '');

const status: Subcommand = {
  usage: 'status',
  summary: 'show the published capacity of each StorageClass and segment',
  examples: [
    'status --class fast -o wide',
    'status --node worker-1 --watch',
    'status --volumes --node worker-1',
  ],
  declare(flags) {
    const driver = flags.optional('--driver <name>', driverName, 'show only this driver');
    const className = flags.optional('--class <name>', nameOf('StorageClass'), 'show only this StorageClass');
    const node = flags.optional('--node <name>', nameOf('Node'), 'show only what this node can reach');
    const all = flags.toggle('--all', 'show every row, however many there are');
    const volumes = flags.toggle(
      '--volumes',
      'show who uses the room: each volume with its PVC and its pods',
    );
    const watch = flags.toggle('-w, --watch', 'show the table again after every change');
    const everywhere = flags.toggle(
      '-A, --all-namespaces',
      'show the objects of all namespaces, which is the default',
    );
    return ({ runStatus }, invocation) =>
      runStatus(invocation, {
        driver: driver.value,
        className: className.value,
        node: node.value,
        all: all.value,
        volumes: volumes.value,
        watch: watch.value,
        everywhere: everywhere.value,
      });
  },
};

const explain: Subcommand = {
  usage: 'explain [KIND/NAME...]',
  summary:
    'say why pods or PVCs are stuck, or whether a change would fit; without a subject, all pending pods',
  examples: [
    'explain pod/db-0',
    'explain sts/db deploy/web pvc/data',
    'explain -A',
    'explain --class fast --size 50Gi',
    'explain -f app.yaml',
    'explain sts/db --replicas 5',
    'explain pvc/data --size 80Gi',
    'explain node/worker-1',
  ],
  declare(flags) {
    const className = flags.optional(
      '--class <name>',
      nameOf('StorageClass'),
      'with --size, ask where a new PVC would fit',
    );
    const size = flags.optional(
      '--size <quantity>',
      parse.size,
      "the size of that PVC, such as 50Gi; or the size to which a PVC, or a StatefulSet's PVCs, would be expanded",
    );
    const replicas = flags.optional(
      '--replicas <count>',
      parse.integer(0, 2 ** 31 - 1),
      'ask whether the workload can have this many pods',
    );
    const files = flags.list(
      '-f, --filename <file>',
      (given) => given.split(','),
      'ask whether these manifests would fit: a file, a folder, or - for standard input',
    );
    const recursive = flags.toggle('-R, --recursive', 'with -f, also read the folders within a folder');
    const everywhere = flags.toggle(
      '-A, --all-namespaces',
      'without a subject, explain the pending pods of all namespaces',
    );
    return ({ runExplain }, invocation) =>
      runExplain(invocation, {
        className: className.value,
        bytes: size.value,
        replicas: replicas.value,
        files: files.value.flat(),
        recursive: recursive.value,
        everywhere: everywhere.value,
      });
  },
};

const check: Subcommand = {
  usage: 'check',
  summary: 'audit capacity tracking and the placement gate, with a remedy for each finding',
  examples: ['check --driver csi.example.com'],
  declare(flags) {
    const driver = flags.optional('--driver <name>', driverName, 'audit only this driver');
    flags.toggle('-A, --all-namespaces', 'read all namespaces, which check always does');
    return ({ runCheck }, invocation) => runCheck(invocation, driver.value);
  },
};

const SUBCOMMANDS = { status, explain, check };
const REPEATABLE = ['--filename', '--as-group', '--as-user-extra'];

export function addSubcommands(program: Command, env: Environment, finish: (status: number) => void): void {
  for (const subcommand of Object.values(SUBCOMMANDS)) {
    const examples = subcommand.examples.map((example) => `  ${program.name()} ${example}`).join('\n');
    const command = program
      .command(subcommand.usage)
      .description(subcommand.summary)
      // Commander would refuse a stray word without naming it.
      .allowExcessArguments()
      // Without this, `-Aw` would mean `-A=w`.
      .combineFlagAndOptionalValue(false)
      .configureOutput({
        outputError: (text, write) => program.configureOutput().outputError?.(withNearestChoice(text), write),
      })
      .addHelpText(
        'after',
        `\nExamples:\n${examples}\n\nExit status: 0 for yes or fine, 1 for no or a problem, 2 if it could not run.`,
      );
    const flags = new FlagSet(command);
    const run = subcommand.declare(flags);
    const namespace = flags.optional(
      '-n, --namespace <name>',
      parse.namespace,
      "for explain, the subject's namespace; for status, the only one to show",
    );
    const format = flags.optional(
      '-o, --output <format>',
      parse.oneOf('wide', 'json', 'yaml'),
      'wide, json or yaml',
    );
    const connection = declareKubectlFlags(flags, env);
    const overridden = findOverriddenFlags(command);

    command.action(async () => {
      try {
        // This is loaded only now, so that the sidecar does not hold it in memory.
        const actions = await import('./inspect-actions.ts');
        for (const flag of overridden)
          actions.warn(`${flag} was given more than once, and only its last value counts.`);
        finish(
          await run(actions, {
            args: command.args,
            namespace: namespace.value,
            format: format.value,
            connection: connection(),
          }),
        );
      } catch (error) {
        process.stderr.write(`error: ${printable(messageOf(error))}\n`);
        finish(EXIT.couldNotRun);
      }
    });
  }
  addCompletion(program);
}

/** Returns a set that fills, while the command line is parsed, with the flags that get two different values. */
function findOverriddenFlags(command: Command): ReadonlySet<string> {
  const overridden = new Set<string>();
  for (const option of command.options.filter(
    ({ required, long = '' }) => required && !REPEATABLE.includes(long),
  )) {
    const values = new Set<unknown>();
    command.on(`option:${option.name()}`, (value) => {
      if (values.add(value).size > 1) overridden.add(`--${option.name()}`);
    });
  }
  return overridden;
}

/** kubectl's flags may come before the subcommand, but commander needs them after it. */
export function withSubcommandFirst(args: readonly string[], program: Command): string[] {
  const commands = program.commands.filter((command) => command.name() in SUBCOMMANDS);
  const options = commands.flatMap((command) => command.options);
  let index = 0;
  for (;;) {
    const word = args[index] ?? '';
    const exact = optionNamed(word, options);
    if (!exact && !optionNamed(word.startsWith('--') ? word.replace(/=.*/s, '') : word.slice(0, 2), options))
      break;
    index += exact?.required ? 2 : 1;
  }
  const subcommand = program.commands.find((command) => command.name() === args[index]);
  if (!subcommand) return [...args];
  const rest = args.toSpliced(index, 1);
  return [subcommand.name(), ...(commands.includes(subcommand) ? withClosedToggles(rest, subcommand) : rest)];
}

/**
 * Gives each toggle an explicit value. Otherwise commander would take the next word for its value, as in
 * `--insecure-skip-tls-verify pod/db`.
 */
function withClosedToggles(args: readonly string[], { options }: Command): string[] {
  return args.map((word, index) => {
    const toggle = optionNamed(word, options);
    const isValue = optionNamed(args[index - 1] ?? '', options)?.required === true;
    const hasValue = parseGoBoolean(args[index + 1] ?? '') !== undefined;
    return toggle?.optional && !isValue && !hasValue ? `--${toggle.name()}=true` : word;
  });
}

function optionNamed(word: string, options: readonly Option[]): Option | undefined {
  return options.find(({ short, long }) => word === short || word === long);
}
