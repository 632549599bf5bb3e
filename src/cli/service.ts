// Runs a command that serves until it is stopped, such as the sidecar or the gate, and gives its exit status.
import { FatalError } from '../basics/errors.ts';
import { createLog, type Log, type LogFormat } from '../basics/log.ts';
import { EXIT } from './exit.ts';
import { BadUsage } from './usage.ts';

export async function runService(
  format: LogFormat,
  verbosity: number,
  run: (log: Log) => Promise<void>,
): Promise<number> {
  // A log collector that has gone away must not stop the service.
  process.stderr.on('error', () => undefined);
  const log = createLog(format, verbosity, (line) => process.stderr.write(line));
  try {
    await run(log);
    return EXIT.fine;
  } catch (error) {
    if (!(error instanceof FatalError)) throw error;
    log.error(error.message);
    return error instanceof BadUsage ? EXIT.couldNotRun : EXIT.failed;
  }
}
