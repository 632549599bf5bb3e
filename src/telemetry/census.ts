// Counts the pairs and objects for one scrape. It changes nothing, and pauses regularly so that the controller can run.
import { setImmediate as yieldTurn } from 'node:timers/promises';
import type { Controller } from '../capacity/controller.ts';
import { isEmpty } from '../capacity/value/value.ts';
import { atLeastZero, sum } from '../basics/units.ts';
import type { ClusterView } from '../capacity/view/view.ts';

export interface ClassCensus {
  /** The extremes of the readings. They are undefined while no pair of the StorageClass has a reading. */
  largest?: bigint;
  smallest?: bigint;
  empty: number;
  failing: number;
  oldestReadingAt: number;
  reserved: bigint;
  /** The extremes of the objects' `capacity`. They are undefined while nothing is published for the StorageClass. */
  largestPublished?: bigint;
  smallestPublished?: bigint;
  /** The largest PVC for which the scheduler would find a segment. */
  largestVolume?: bigint;
  /** With a declared size, the sums over all segments. */
  size?: bigint;
  used?: bigint;
}

export interface Census {
  /** How many objects should exist. */
  goal: number;
  /** How many of those objects do exist. */
  current: number;
  obsolete: number;
  classes: Map<string, ClassCensus>;
  pairs: {
    className: string;
    segment: string;
    read: bigint | undefined;
    published: bigint | undefined;
    size: bigint | undefined;
    used: bigint | undefined;
  }[];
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
    const objects = view.published.of(key);
    const hasObject = objects.length > 0;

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
    const read = state.isExpired ? 0n : state.reading && atLeastZero(state.reading.capacity);
    if (read === 0n) ofClass.empty++;
    ofClass.largest = larger(ofClass.largest, read);
    ofClass.smallest = smaller(ofClass.smallest, read);
    const { size, used } = state.reading ?? {};
    if (size !== undefined) ofClass.size = (ofClass.size ?? 0n) + size;
    if (used !== undefined) ofClass.used = (ofClass.used ?? 0n) + used;

    // A skipped pair publishes zero by having no object. Of duplicates, the scheduler takes any that has room.
    let published = isSkipped ? 0n : undefined;
    let volume = published;
    for (const { capacity = 0n, maximumVolumeSize = capacity } of objects) {
      published = larger(published, capacity);
      volume = larger(volume, maximumVolumeSize);
    }
    ofClass.largestPublished = larger(ofClass.largestPublished, published);
    ofClass.smallestPublished = smaller(ofClass.smallestPublished, published);
    ofClass.largestVolume = larger(ofClass.largestVolume, volume);
    if (options.perSegment)
      census.pairs.push({ className: storageClass.name, segment: segment.key, read, published, size, used });
  }
  census.obsolete = Math.max(0, view.published.size - census.current);
  return census;
}

function emptyClass(): ClassCensus {
  return { empty: 0, failing: 0, oldestReadingAt: Infinity, reserved: 0n };
}

function larger(a: bigint | undefined, b: bigint | undefined): bigint | undefined {
  return a === undefined || (b !== undefined && b > a) ? b : a;
}

function smaller(a: bigint | undefined, b: bigint | undefined): bigint | undefined {
  return a === undefined || (b !== undefined && b < a) ? b : a;
}
