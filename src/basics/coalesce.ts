// Lets many callers share the runs of one task.

/** Each caller waits for a run that began after its call. Runs never overlap. */
export function coalesce(task: () => Promise<void>): () => Promise<void> {
  const run = batched(task);
  return () => run(undefined);
}

/** Works like `coalesce`, but each run gets the items of all callers that share it. */
export function batched<Item, Result>(
  task: (items: Item[]) => Promise<Result>,
): (item: Item) => Promise<Result> {
  let previousRun: Promise<unknown> = Promise.resolve();
  let next: { items: Set<Item>; result: Promise<Result> } | undefined;
  return (item) => {
    if (!next) {
      const items = new Set<Item>();
      const run = (): Promise<Result> => {
        next = undefined;
        return task([...items]);
      };
      next = { items, result: previousRun.then(run, run) };
      previousRun = next.result;
    }
    next.items.add(item);
    return next.result;
  };
}
