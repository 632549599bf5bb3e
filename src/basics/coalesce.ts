// Lets many callers share the runs of one task.

/** Each caller waits for a run that began after its call. Runs never overlap. The task must not reject. */
export function coalesce(task: () => Promise<void>): () => Promise<void> {
  let latest = Promise.resolve();
  let latestHasBegun = true;
  return () => {
    if (latestHasBegun) {
      latestHasBegun = false;
      latest = latest.then(() => {
        latestHasBegun = true;
        return task();
      });
    }
    return latest;
  };
}
