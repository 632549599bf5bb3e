// Recognises the annotations that configure csi-capacity, also where they are misspelt or in the wrong place.
import { nearest } from '../basics/nearest.ts';
import { HEADROOM, POOL } from '../storage/annotations.ts';
import type { Metadata } from '../kube/resources.ts';
import { GATE_SWITCH } from '../storage/gate-marks.ts';
import { NEW_NODE_CAPACITY } from '../storage/node-orders.ts';
import { SIZE, SIZE_PER } from '../storage/sizes.ts';
import { Memo } from './memo.ts';

export const SETTINGS = [HEADROOM, POOL, GATE_SWITCH, NEW_NODE_CAPACITY, SIZE, SIZE_PER];

// A Node may have sizes of its own, and the publisher notes the size on each capacity object.
const ALSO_SIZED = ['Node', 'CSIStorageCapacity'];
const PREFIX = 'csi-capacity';
// Thousands of objects have the same few keys.
const meanings = new Memo<string | undefined>();

/** Splits a key whose prefix is ours or nearly so, as in `csi-capcity/pool`, `csi-capacity.io/pool` or `csi-capacity.pool`. */
function nameAfterOurPrefix(key: string): string | undefined {
  const [, prefix = '', name] = /^(.*)\/(.*)$/.exec(key) ?? /^(.*)[-._](.*)$/.exec(key) ?? [];
  // `nearest` would also accept a mere part of the prefix, such as "csi" or "capacity".
  const isNear = prefix.length >= PREFIX.length - 2 && nearest(prefix, [PREFIX]) === PREFIX;
  return isNear || prefix.toLowerCase().includes(PREFIX) ? name : undefined;
}

export function hasOurPrefix(key: string): boolean {
  return key.includes('/') && nameAfterOurPrefix(key) !== undefined;
}

/** The setting that a key is, or was probably meant to be. */
export function settingMeantBy(key: string): string | undefined {
  return meanings.get(key, () => {
    const name = nameAfterOurPrefix(key);
    const names = SETTINGS.map((setting) => setting.slice(PREFIX.length + 1));
    const meant = name === undefined ? undefined : nearest(name, names);
    return meant && `${PREFIX}/${meant}`;
  });
}

/** One sentence for each setting on an object that is not a StorageClass. */
export function describeMisplacedSettings(
  kind: string,
  { namespace, name, annotations = {} }: Metadata,
): string[] {
  return Object.keys(annotations)
    .filter((key) => settingMeantBy(key) && !(key === SIZE && ALSO_SIZED.includes(kind)))
    .map((key) => `${kind} ${namespace ? `${namespace}/` : ''}${name} has the annotation ${key}.`);
}
