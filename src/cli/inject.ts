// The subcommand `inject`: its flags, its input and its output.
import { createReadStream, writeFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import type { Command } from 'commander';
import { messageOf } from '../basics/errors.ts';
import { nearest } from '../basics/nearest.ts';
import { printable } from '../basics/text.ts';
import type { User } from '../inject/security.ts';
import type { Input } from '../yaml/input.ts';
import { EXIT } from './exit.ts';
import { type Flag, FlagSet } from './flag-set.ts';
import { saveComponent } from './inject-component.ts';
import { readSetup } from './inject-setup.ts';
import { explainOwnFlag, refuseMissingFile, refuseOwnFlags } from './inject-hints.ts';
import { declareResourceFlags } from './resource-flags.ts';
import { BadUsage, type Environment } from './usage.ts';
import * as parse from './values.ts';

const HELP = `
Flags after -- go to the sidecar, and win over those taken from csi-provisioner.

Examples:
  helm template my-driver ./chart -n my-driver | csi-capacity inject --image IMAGE -n my-driver
  csi-capacity inject --image IMAGE --workload deploy/controller driver.yaml
  csi-capacity inject --image IMAGE driver.yaml -- --capacity-reserve-pending
  csi-capacity inject --image IMAGE --events=cluster --component csi-capacity driver.yaml

Exit status: 0 on success, or 2 if it could not run. It then prints no manifest.`;

const userId: parse.Parser<User> = (given) => {
  if (given === 'none') return given;
  if (/^\d+$/.test(given) && Number(given) < 2 ** 31) return Number(given);
  const meant = given === 'root' ? '0' : nearest(given, ['none']);
  return parse.refuse(`Use a user id, or none.${meant === undefined ? '' : ` (Did you mean ${meant}?)`}`);
};

export function addInject(program: Command, env: Environment, finish: (status: number) => void): void {
  const command = program
    .command('inject [FILE...]')
    .usage('--image <image> [options] [FILE...] [-- sidecar flags]')
    .description("print a driver's manifests with the sidecar and its roles in place")
    .addHelpText('after', HELP);
  const flags = new FlagSet(command);
  const image = flags.optional('--image <image>', parse.imageName, "the sidecar's image; required");
  const namespace = flags.optional(
    '-n, --namespace <name>',
    parse.namespace,
    "the namespace of a workload that names none (default: the one in the manifests' role bindings)",
  );
  const workload: Flag<string | undefined> = flags.optional(
    '--workload <name>',
    (given) =>
      (workload.value ?? given) === given
        ? given
        : parse.refuse('Give one workload, and pipe the output to inject again for the next.'),
    'change only this workload, given as NAME or KIND/NAME, even if it has --enable-capacity off (default: all that have it on)',
  );
  const user = flags.optional(
    '--run-as-user <id>',
    userId,
    "the sidecar's user ID, or none to let OpenShift assign one (default: csi-provisioner's)",
  );
  const events = flags.optional(
    '--events <scope>',
    parse.oneOf('default', 'cluster', 'none'),
    'where the roles permit Events: default for that namespace, cluster for all, or none (default: default, or cluster for manifests that need kubectl apply -n)',
  );
  const resources = declareResourceFlags(command, "the sidecar's");
  const folder = flags.optional(
    '--component <folder>',
    (given) => (given === '' ? parse.refuse('Use the name of a folder.') : given),
    'print nothing, and write the changes to this folder as a kustomize Component',
  );
  const helmRelease = flags.optional(
    '--helm-release <name>',
    (given) => (/^[a-z\d][a-z\d.-]*$/.test(given) ? given : parse.refuse('Use the name of a HelmRelease.')),
    'with --component, change this HelmRelease of Flux, which installs the manifests',
  );

  const inherited = command.configureOutput();
  command.configureOutput({
    outputError: (text, write) => inherited.outputError?.(explainOwnFlag(text.trim()), write),
  });

  const isForHelm = env.HELM_PLUGIN_NAME !== undefined;
  if (isForHelm) command.configureOutput({ writeErr: writeToTerminal });
  const say = (line: string): void => command.configureOutput().writeErr?.(`${printable(line)}\n`);

  command.action(async () => {
    try {
      // Commander has dropped the `--`, but lets no other operand start with a dash.
      const firstFlag = command.args.findIndex((word) => /^-./.test(word));
      const files = firstFlag < 0 ? command.args : command.args.slice(0, firstFlag);
      const args = command.args.slice(files.length);
      refuseOwnFlags(args, command);
      if (image.value === undefined) throw new BadUsage("give the sidecar's image with --image");
      if (/\.(ya?ml|json)$/.test(image.value))
        throw new BadUsage(
          `--image ${image.value} names a file; give the sidecar's image, and then the files`,
        );
      if (helmRelease.value !== undefined && folder.value === undefined)
        throw new BadUsage('--helm-release needs --component, with the folder to write to');
      for (const file of files) if (file !== '-') refuseMissingFile(file, workload.value);
      const inputs = inputsOf(files);
      // This is loaded only now, so that the sidecar does not hold it in memory.
      const { COMPONENT_MARK, inject } = await import('../inject/inject.ts');
      const {
        output,
        files: component,
        summary,
        warnings,
      } = await inject(inputs, {
        image: image.value,
        namespace: namespace.value,
        workload: workload.value,
        user: user.value,
        events: events.value,
        resources: resources(),
        component: folder.value === undefined ? undefined : { helmRelease: helmRelease.value },
        args,
        isForHelm,
        readSetup,
      });
      if (folder.value !== undefined) saveComponent(folder.value, component, COMPONENT_MARK);
      for (const line of summary) say(line);
      for (const warning of warnings) say(`warning: ${warning}`);
      process.stdout.write(output);
      // The program exits once its standard output is written, which would cut off messages that are still in a pipe.
      await new Promise((resolve) => process.stderr.on('error', resolve).write('', resolve));
    } catch (error) {
      say(`error: ${messageOf(error)}`);
      finish(EXIT.couldNotRun);
    }
  });
}

function inputsOf(files: string[]): Input[] {
  if (files.length === 0 && isatty(0))
    throw new BadUsage('name the files with the manifests, or pipe them in');
  return (files.length > 0 ? files : ['-']).map((name) =>
    name === '-'
      ? { name: 'stdin', open: () => process.stdin }
      : { name, open: () => createReadStream(name) },
  );
}

/** Writes to the terminal directly, because Helm 4 discards a plugin's standard error even when the plugin fails. */
function writeToTerminal(text: string): void {
  try {
    writeFileSync('/dev/tty', text, { flag: 'r+' });
  } catch {
    process.stderr.write(text);
  }
}
