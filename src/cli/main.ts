// This folder holds the command line: flags, signals and exit statuses. It is the only one that reads the environment,
// and it passes plain options to the folders that do the work. Without a subcommand, the program runs the sidecar.
//
// This file is the entry point. It parses the command line, runs the command, and exits with the command's status.
import { basename } from 'node:path';
import { isatty } from 'node:tty';
import { Command, CommanderError } from 'commander';
import { codeOf } from '../basics/errors.ts';
import { nearest } from '../basics/nearest.ts';
import { printable } from '../basics/text.ts';
import { completeIfAsked } from './completion.ts';
import { EXIT } from './exit.ts';
import { fromGoSpelling } from './flag-set.ts';
import { declareSidecarFlags, SIDECAR_HELP } from './flags.ts';
import { addGate } from './gate-command.ts';
import { addInject } from './inject.ts';
import { addSubcommands, withSubcommandFirst } from './inspect.ts';
import { addManifests } from './manifests.ts';
import { runService } from './service.ts';
import { runSidecar } from './sidecar.ts';
import { verbosityOf } from './sidecar-options.ts';
import { VERSION } from '../basics/version.ts';

let status: number = EXIT.fine;

async function main(): Promise<void> {
  const [, path = '', ...args] = process.argv;
  const isPlugin = /^kubectl[-_]/.test(basename(path));
  const program = new Command(isPlugin ? 'kubectl csi-capacity' : 'csi-capacity')
    .version(`csi-capacity ${VERSION}`, '--version')
    .enablePositionalOptions()
    .exitOverride()
    .configureHelp({ minWidthToWrap: 20, optionDescription: ({ description }) => description })
    .configureOutput({
      outputError: (text, write) => write(`${printable(text.trim().replaceAll('\n', ' '))} (see --help)\n`),
    });
  addSubcommands(program, process.env, (result) => (status = result));
  addInject(program, process.env, (result) => (status = result));
  addGate(program, process.env, (result) => (status = result));
  addManifests(program);

  // As a kubectl plugin, the program offers only the subcommands, and never starts the sidecar.
  if (!isPlugin) {
    const flags = declareSidecarFlags(program);
    program
      .description("Publishes a CSI driver's free space as CSIStorageCapacity objects.")
      .helpCommand(true)
      .allowExcessArguments()
      .addHelpText('after', SIDECAR_HELP)
      .action(async () => {
        const [word] = program.args;
        if (word !== undefined) {
          const names = program.commands.map((command) => command.name());
          const meant = nearest(word, names);
          const advice = meant ? `did you mean ${meant}?` : `use one of ${names.join(', ')}`;
          program.error(`error: unknown command '${word}'; ${advice}`);
        }
        // Without flags the sidecar idles, which suits a pod. A person who types only its name gets the help instead.
        if (args.length === 0 && (isatty(0) || isatty(1))) program.help();
        status = await runService(flags.logFormat.value, verbosityOf(flags), (log) =>
          runSidecar(flags, process.env, log),
        );
      });
  }

  if (await completeIfAsked(path, args, program, process.env)) return;
  try {
    await program.parseAsync(fromGoSpelling(withSubcommandFirst(args, program), program), { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode !== 0) status = EXIT.couldNotRun;
  }
}

function exit(outputError?: Error | null): never {
  // It is not an error if the reader closes the pipe early, as `head` does.
  if (!outputError || codeOf(outputError) === 'EPIPE') process.exit(status);
  process.stderr.write(`error: cannot write the output: ${outputError.message}\n`);
  process.exit(EXIT.couldNotRun);
}

// This ends `status --watch` when its reader has gone. Any other command has set its status by then.
process.stdout.on('error', (error: Error) => setImmediate(exit, error));
// Open connections would keep the process alive, so it exits explicitly, once all output has been written.
void main().then(() => process.stdout.write('', (error) => exit(process.stdout.errored ?? error)));
