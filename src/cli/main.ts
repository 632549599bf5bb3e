// The entry point: parses the command line, runs the command, and turns its end into an exit status.
import { Command, CommanderError } from 'commander';
import { FatalError } from '../basics/errors.ts';
import { printable } from '../basics/text.ts';
import { createLog } from '../telemetry/log.ts';
import { fromGoSpelling } from './flag-set.ts';
import { declareSidecarFlags, SIDECAR_HELP, type SidecarFlags } from './flags.ts';
import { BadUsage } from './settings.ts';
import { runSidecar } from './sidecar.ts';
import { VERSION } from './version.ts';

const FAILED = 1;
const COULD_NOT_RUN = 2;

async function sidecar(flags: SidecarFlags): Promise<number> {
  // A log collector that has gone away must not stop the publishing.
  process.stderr.on('error', () => undefined);
  const log = createLog(flags.logFormat.value, flags.verbosity.value, (line) => process.stderr.write(line));
  try {
    await runSidecar(flags, process.env, log);
    return 0;
  } catch (error) {
    if (!(error instanceof FatalError)) throw error;
    log.error(error.message);
    return error instanceof BadUsage ? COULD_NOT_RUN : FAILED;
  }
}

async function main(): Promise<number> {
  let status = 0;
  const program = new Command('csi-capacity')
    .description("Publishes a CSI driver's free space as CSIStorageCapacity objects.")
    .enablePositionalOptions()
    .exitOverride()
    .configureHelp({ optionDescription: ({ description }) => description })
    .configureOutput({
      outputError: (text, write) => write(`${printable(text.trim().replaceAll('\n', ' '))} See --help.\n`),
    })
    .addHelpText('after', SIDECAR_HELP);
  const flags = declareSidecarFlags(program);
  program.version(`csi-capacity ${VERSION}`, '--version').action(async () => {
    status = await sidecar(flags);
  });

  try {
    await program.parseAsync(fromGoSpelling(process.argv.slice(2), program), { from: 'user' });
    return status;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : COULD_NOT_RUN;
    throw error;
  }
}

void main().then((status) => {
  // Open connections would keep the process alive. A pipe may still hold output, so that goes first.
  process.stdout.write('', () => process.exit(status));
});
