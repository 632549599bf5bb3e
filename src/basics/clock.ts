// This folder holds small tools that know nothing about Kubernetes or CSI, such as the clock, back-off, events, the log
// and the handling of text. Every other folder may import them.
//
// Time and random numbers come from a Clock that is passed in, so that a test can replay hours in milliseconds.

export type Cancel = () => void;

export interface Clock {
  /** Returns the time in milliseconds on a monotonic scale. */
  now(): number;
  after(ms: number, action: () => void): Cancel;
  /** Returns a number from 0 up to, but not including, 1. It is used for jitter. */
  random(): number;
}

// Node.js fires a timer immediately if its delay is longer than this.
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => performance.now(),
  random: () => Math.random(),
  after(ms, action) {
    let timer: NodeJS.Timeout;
    const arm = (left: number): void => {
      timer =
        left > LONGEST_TIMER_MS
          ? setTimeout(arm, LONGEST_TIMER_MS, left - LONGEST_TIMER_MS)
          : setTimeout(action, Math.max(0, Math.ceil(left)));
    };
    arm(ms);
    return () => clearTimeout(timer);
  },
};

/** Returns a clock whose timers are cancelled when the signal aborts. */
export function scoped(clock: Clock, signal: AbortSignal): Clock {
  const pending = new Set<Cancel>();
  signal.addEventListener('abort', () => pending.forEach((cancel) => cancel()), { once: true });
  return {
    now: () => clock.now(),
    random: () => clock.random(),
    after(ms, action) {
      if (signal.aborted) return () => undefined;
      const cancel = clock.after(ms, () => {
        pending.delete(cancel);
        action();
      });
      pending.add(cancel);
      return () => {
        pending.delete(cancel);
        cancel();
      };
    },
  };
}

/** Resolves after `ms`, or as soon as the signal aborts. */
export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      cancel();
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const cancel = clock.after(ms, wake);
    signal?.addEventListener('abort', wake);
  });
}

/** Waits for the promise, but for no longer than `ms`, and returns whether it resolved. It leaves no timer running. */
export async function resolvesWithin(clock: Clock, ms: number, promise: Promise<unknown>): Promise<boolean> {
  const over = new AbortController();
  const outcomes = [promise.then(() => true), sleep(clock, ms, over.signal).then(() => false)];
  return Promise.race(outcomes).finally(() => over.abort());
}
