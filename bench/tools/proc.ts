// What Linux says of a process.
import type { ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';

const TICKS_PER_SECOND = 100;

// A page that no file backs belongs to this process alone. The others are mostly code, which a node's processes share.
const MEMORY_FIELDS = { peak: 'VmHWM', resident: 'VmRSS', private: 'RssAnon' };

function read({ pid, spawnfile }: ChildProcess, file: string): string {
  if (pid === undefined) throw new Error(`${spawnfile} did not start`);
  return readFileSync(`/proc/${pid}/${file}`, 'utf8');
}

/** Of all its threads, in user and kernel mode. */
export function cpuSeconds(child: ChildProcess): number {
  const stat = read(child, 'stat');
  const [user, system] = stat
    .slice(stat.lastIndexOf(') ') + 2)
    .split(' ')
    .slice(11);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}

/** The CPU of the thread that runs JavaScript. */
export function mainThreadMs(child: ChildProcess): number {
  return parseInt(read(child, 'schedstat')) / 1e6;
}

/** A process that has just ended has none. */
export function memoryMiB(child: ChildProcess, kind: keyof typeof MEMORY_FIELDS): number {
  const match = new RegExp(`^${MEMORY_FIELDS[kind]}:\\s+(\\d+)`, 'm').exec(read(child, 'status'));
  return Number(match?.[1] ?? 0) / 1024;
}
