// Counts the pairs and objects for one scrape. It only reads, and lets the controller run in between.
import { setImmediate as yieldTurn } from 'node:timers/promises';
import type { Controller } from '../capacity/controller.ts';
import { atLeastZero, isEmpty, sum } from '../capacity/value/value.ts';
import type { ClusterView } from '../capacity/view/view.ts';

export interface ClassCensus {
  /** Undefined while no pair of the class has a reading. */
  largest: bigint | undefined;
  smallest: bigint | undefined;
  empty: number;
  failing: number;
  oldestReadingAt: number;
  reserved: bigint;
}

export interface Census {
  /** Objects that should exist. */
  goal: number;
  /** Those of them that do. */
  current: number;
  obsolete: number;
  classes: Map<string, ClassCensus>;
  pairs: { className: string; segment: string; bytes: bigint }[];
}

export interface CensusOptions {
  skipEmpty: boolean;
  perSegment: boolean;
}

const PAIRS_PER_TURN = 1000;

/** A standby has no readings, so it counts only objects. */
export async function takeCensus(
  view: ClusterView,
  controller: Controller | undefined,
  options: CensusOptions,
): Promise<Census> {
  const census: Census = { goal: 0, current: 0, obsolete: 0, classes: new Map(), pairs: [] };
  let visited = 0;
  for (const { key, storageClass, segment } of view.pairs) {
    if (++visited % PAIRS_PER_TURN === 0) await yieldTurn();
    const state = controller?.states.get(key);
    const hasObject = view.published.of(key).length > 0;

    // A standby cannot tell an empty pair from a missing one.
    const isSkipped =
      options.skipEmpty && (controller && state ? isEmpty(controller.values.of(state)) : !hasObject);
    if (!isSkipped) census.goal++;
    if (!isSkipped && hasObject) census.current++;
    if (!controller || !state) continue;

    let ofClass = census.classes.get(storageClass.name);
    if (!ofClass) census.classes.set(storageClass.name, (ofClass = emptyClass()));
    if (view.reservations) ofClass.reserved += sum(controller.values.reservationsOf(state));
    ofClass.oldestReadingAt = Math.min(ofClass.oldestReadingAt, state.readAt);
    if (state.failure) ofClass.failing++;
    const bytes = state.isExpired ? 0n : state.reading && atLeastZero(state.reading.capacity);
    if (bytes === undefined) continue;

    if (bytes === 0n) ofClass.empty++;
    if (ofClass.largest === undefined || bytes > ofClass.largest) ofClass.largest = bytes;
    if (ofClass.smallest === undefined || bytes < ofClass.smallest) ofClass.smallest = bytes;
    if (options.perSegment) census.pairs.push({ className: storageClass.name, segment: segment.key, bytes });
  }
  census.obsolete = Math.max(0, view.published.size - census.current);
  return census;
}

function emptyClass(): ClassCensus {
  return {
    largest: undefined,
    smallest: undefined,
    empty: 0,
    failing: 0,
    oldestReadingAt: Infinity,
    reserved: 0n,
  };
}
