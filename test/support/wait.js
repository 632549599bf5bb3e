// Waiting for conditions.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

// Only a failing test waits this long.
const PATIENCE_MS = 60_000;

/** Retries until `check` neither throws nor returns false, and returns what it returned. */
export async function eventually(check, { patienceMs = PATIENCE_MS, everyMs = 25 } = {}) {
  const deadline = performance.now() + patienceMs;
  for (;;) {
    try {
      const result = await check();
      assert.notEqual(result, false, `never became true: ${check}`);
      return result;
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await sleep(everyMs);
  }
}

/** A promise that the test resolves when it chooses. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { opened, open };
}
