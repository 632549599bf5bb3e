// Finds what a sidecar still remembers, by walking through everything that it can reach.
import assert from 'node:assert/strict';
import { Emitter } from '../../../src/basics/emitter.ts';
import { Api } from '../../../src/kube/client/api.ts';
import { VirtualClock } from './clock.js';

const KINDS = ['CSINode', 'Node', 'StorageClass', 'PersistentVolumeClaim', 'PersistentVolume'];
// Tables that are filled once, when they are made, or that have an entry for each label that was asked for.
const FIXED = /\.(byLevel|refreshOn|index\.byKey|_priorityQueue)$/;

/** The path and size of each Map and Set that is not empty. It cannot see the variables of a closure. */
export function filledTables(root) {
  const filled = {};
  const seen = new Set();
  const visit = (value, path) => {
    if (typeof value !== 'object' || value === null || seen.has(value)) return;
    seen.add(value);
    if ([Emitter, Api, VirtualClock, AbortSignal].some((type) => value instanceof type)) return;
    const isTable = value instanceof Map || value instanceof Set;
    if (isTable && value.size > 0 && !FIXED.test(path)) filled[path] = value.size;
    for (const [key, part] of isTable ? value.entries() : Object.entries(value))
      visit(part, `${path}.${typeof key === 'object' ? '*' : key}`);
  };
  visit(root, 'sidecar');
  return filled;
}

/** Deletes all that the sidecars watch, and expects them to forget it all. */
export async function assertAllIsForgotten({ storage, clock }, sidecars) {
  for (const kind of KINDS) for (const { metadata } of storage.list(kind)) storage.delete(kind, metadata);
  await clock.advance(60_000);
  const states = sidecars.map(({ state }) => ({ ...state }));
  // Some tables are cleared by long timers. A jump fires those without replaying hours of polls and renewals.
  clock.jump(2 * 3_600_000);
  await clock.advance(0);
  for (const state of states) assert.deepEqual(filledTables(state), {});
}
