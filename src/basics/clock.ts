// Time and chance. They are passed in, so that a test can replay hours in milliseconds.

export type Cancel = () => void;

export interface Clock {
  /** Milliseconds on a monotonic scale. */
  now(): number;
  after(ms: number, action: () => void): Cancel;
  /** In [0, 1), for jitter. */
  random(): number;
}

// Node.js fires a longer timer at once.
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

/** A clock whose timers are cancelled when the signal aborts. */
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
