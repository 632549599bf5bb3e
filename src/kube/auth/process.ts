// Runs an exec plugin and collects its output. The plugin shares the program's standard error, so that a person sees a
// login code immediately.
import { spawn } from 'node:child_process';
import type { Variables } from '../config/config.ts';

export interface RunOptions {
  env: Variables;
  sharesInput: boolean;
  deadlineMs: number | undefined;
}

const MAX_OUTPUT_BYTES = 2 ** 20;

export function outputOf(command: string, args: string[], options: RunOptions): Promise<string> {
  const { env, sharesInput, deadlineMs } = options;
  // With its own process group, a script can be killed together with its children. But it then loses the terminal.
  const detached = deadlineMs !== undefined && !sharesInput && process.platform !== 'win32';

  return new Promise((resolve, reject) => {
    const child = spawn(command, args, {
      env,
      detached,
      stdio: [sharesInput ? 'inherit' : 'ignore', 'pipe', 'inherit'],
    });
    child.on('error', reject);
    const { pid } = child;
    if (pid === undefined) return;

    const kill = (): void => {
      try {
        process.kill(detached ? -pid : pid, 'SIGKILL');
      } catch {
        // The process has just ended by itself.
      }
    };
    const giveUp = (cause: string): void => {
      reject(new Error(cause));
      kill();
      child.stdout.destroy();
    };
    const deadline =
      deadlineMs && setTimeout(giveUp, deadlineMs, `it did not finish within ${deadlineMs / 1000} s`);
    process.on('exit', kill);
    child.on('close', (status, signal) => {
      clearTimeout(deadline);
      process.off('exit', kill);
      if (status === 0) resolve(Buffer.concat(chunks).toString());
      else reject(new Error(signal ? `it was ended by ${signal}` : `it ended with status ${String(status)}`));
    });

    const chunks: Buffer[] = [];
    let size = 0;
    child.stdout.on('data', (chunk: Buffer) => {
      chunks.push(chunk);
      size += chunk.length;
      if (size > MAX_OUTPUT_BYTES) giveUp(`it printed more than ${MAX_OUTPUT_BYTES / 2 ** 20} MiB`);
    });
  });
}
