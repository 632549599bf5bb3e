// Holds the projections that a watcher reports, and announces each one that really changes. A new list replaces the
// whole content in one step.
import { isDeepStrictEqual } from 'node:util';
import { Emitter } from '../../basics/emitter.ts';
import type { WatchEvent } from './watcher.ts';

export interface Change<Item> {
  key: string;
  before: Item | undefined;
  after: Item | undefined;
  /** The item comes from the first list, so it existed before the watch began. */
  isInitial: boolean;
}

export class Store<Item> {
  readonly changed = new Emitter<Change<Item>>();
  /** The content has been replaced by a list. */
  readonly listed = new Emitter();
  private items = new Map<string, Item>();
  private isFilled = false;

  get isListed(): boolean {
    return this.isFilled;
  }

  get(key: string): Item | undefined {
    return this.items.get(key);
  }

  entries(): Iterable<[string, Item]> {
    return this.items;
  }

  readonly apply = (event: WatchEvent<Item>): void => {
    if (event.type === 'listed') this.replace(event.items);
    else this.update(event.key, event.item);
  };

  private replace(items: Map<string, Item>): void {
    const old = this.items;
    // An unchanged item keeps its identity, because listeners may have it in an index of their own.
    for (const [key, before] of old) if (isDeepStrictEqual(before, items.get(key))) items.set(key, before);
    this.items = items;
    for (const [key, after] of items) this.announce(key, old.get(key), after);
    for (const [key, before] of old) if (!items.has(key)) this.announce(key, before, undefined);
    this.isFilled = true;
    this.listed.emit();
  }

  /** Sets one item, or removes it if `after` is undefined. Returns the change, if there is one. */
  update(key: string, after: Item | undefined): Change<Item> | undefined {
    const before = this.items.get(key);
    // If the projections are equal, the old one is kept, because a short-lived object is cheap to collect.
    if (isDeepStrictEqual(before, after)) return undefined;
    if (after === undefined) this.items.delete(key);
    else this.items.set(key, after);
    const change = { key, before, after, isInitial: false };
    this.changed.emit(change);
    return change;
  }

  private announce(key: string, before: Item | undefined, after: Item | undefined): void {
    if (before !== after) this.changed.emit({ key, before, after, isInitial: !this.isFilled });
  }
}
