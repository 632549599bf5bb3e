// Runs a subcommand as on a workstation, without the image's options, and says what it cost.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from '../../../test/support/program.js';
import type { Options } from '../../options.ts';
import { timeMs } from '../../tools/time.ts';

export interface CommandRun {
  status: number | string;
  stdout: string;
  stderr: string;
  cost: { seconds: number; cpuSeconds: number; peakMiB: number };
}

// The process reports on itself as it ends, because /proc forgets it then.
const REPORT_USAGE = `process.on('exit', () => {
  const [, peakKiB] = /VmHWM:\\s*(\\d+)/.exec(require('node:fs').readFileSync('/proc/self/status', 'utf8'));
  const { user, system } = process.cpuUsage();
  console.error(JSON.stringify({ cpuSeconds: (user + system) / 1e6, peakMiB: peakKiB / 1024 }));
});`;

export async function runCommand(
  { runtime: { node, bundle } }: Options,
  args: string[],
): Promise<CommandRun> {
  const folder = mkdtempSync(join(tmpdir(), 'csi-capacity-'));
  try {
    writeFileSync(join(folder, 'usage.cjs'), REPORT_USAGE);
    const running = run([node, '--require', join(folder, 'usage.cjs'), bundle, ...args]);
    const seconds = (await timeMs(() => running)) / 1000;
    const { status, stdout, stderr } = await running;
    const usage = JSON.parse(stderr.slice(stderr.lastIndexOf('{'))) as Omit<CommandRun['cost'], 'seconds'>;
    return { status, stdout, stderr, cost: { seconds, ...usage } };
  } finally {
    rmSync(folder, { recursive: true });
  }
}
