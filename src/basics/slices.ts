// Keeps a flood of events from stalling the process.
import type { Clock } from './clock.ts';

/** Handles each item at once, up to `perTurn` of them. The others wait, in order, for later turns of the event loop. */
export function inSlices<Item>(
  clock: Clock,
  perTurn: number,
  handle: (item: Item) => void,
): (item: Item) => void {
  const backlog: Item[] = [];
  let handled = 0;
  const take = (item: Item): void => {
    if (handled === 0) clock.after(0, nextTurn);
    if (handled++ < perTurn) handle(item);
    else backlog.push(item);
  };
  const nextTurn = (): void => {
    handled = 0;
    backlog.splice(0, perTurn).forEach(take);
  };
  return take;
}
