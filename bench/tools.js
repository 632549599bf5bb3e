// Statistics, and what the kernel says of a process.
import { readFileSync } from 'node:fs';

export const range = (length) => Array.from({ length }, (_, index) => index);

export function percentile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.max(0, Math.ceil(share * sorted.length) - 1)];
}

export const median = (values) => percentile(values, 0.5);

export async function timeMs(action) {
  const start = performance.now();
  await action();
  return performance.now() - start;
}

export async function inParallel(items, action, width = 16) {
  const queue = items.values();
  const work = async () => {
    for (const item of queue) await action(item);
  };
  await Promise.all(range(width).map(work));
}

export function cpuSeconds({ child }) {
  const fields = readFileSync(`/proc/${child.pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

/** VmHWM is the peak, and VmRSS the present. */
export function memoryMiB({ child }, field = 'VmHWM') {
  return (
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) /
    1024
  );
}

export function progress(text) {
  console.error(`[${(performance.now() / 1000).toFixed(0).padStart(5)} s] ${text}`);
}
