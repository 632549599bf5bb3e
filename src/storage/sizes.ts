// The annotations with which an operator declares how much storage there is, for a provisioner that cannot report it.
import { isLabel, isObjectName } from '../kube/names.ts';
import { parseQuantity } from '../kube/quantity.ts';

/** On a StorageClass it has a size, and on a Node a list of them. The publisher also puts it on each capacity object. */
export const SIZE = 'csi-capacity/size';
export const SIZE_PER = 'csi-capacity/size-per';
/** On a capacity object: the sum of the PVs that take room there. It is a stored format. */
export const USED = 'csi-capacity/used';

export const EPHEMERAL = 'ephemeral-storage';
/** The values of `SIZE_PER` for a store on each node, and for one that all nodes share. */
export const [PER_NODE, PER_CLUSTER] = ['kubernetes.io/hostname', 'cluster'];
/** Stands for the StorageClass of a Node's entry that names none. */
const ANY_CLASS = '';

export type Size = bigint | typeof EPHEMERAL;

/** A part is undefined if its annotation is invalid. */
export interface Declaration {
  readonly size: Size | undefined;
  /** `PER_CLUSTER`, or the key of the node label whose values tell the stores apart. */
  readonly per: string | undefined;
}

/** By the name of a StorageClass. An invalid entry has the words for its problem instead of a size. */
export type NodeSizes = ReadonlyMap<string, Size | { problem: string }>;

export function parseSize(text: string): Size | undefined {
  if (text === EPHEMERAL) return text;
  // Kubernetes reads 500m as half a byte, which nobody means.
  const bytes = /[mun]$/.test(text) ? undefined : parseQuantity(text);
  return bytes !== undefined && bytes >= 0n ? bytes : undefined;
}

export function parseSizePer(text: string): string | undefined {
  return isLabel(text, '') ? text : undefined;
}

/** Each entry stands on its own, so a mistake in one leaves the other StorageClasses alone. */
export function nodeSizesOf(annotations: Readonly<Record<string, string>> = {}): NodeSizes | undefined {
  const text = annotations[SIZE];
  if (text === undefined) return undefined;
  const problem = `${SIZE} is ${JSON.stringify(text.slice(0, 100))}; use one size for each StorageClass, such as "local-path=900Gi,other=0"`;
  const sizes = new Map<string, Size | { problem: string }>();
  for (const entry of text.split(',').filter((each) => each.trim() !== '')) {
    const [name = '', size, ...rest] = entry.split('=').map((part) => part.trim());
    if (size === undefined || !isObjectName(name)) sizes.set(ANY_CLASS, { problem });
    else sizes.set(name, (rest.length > 0 || sizes.has(name) ? undefined : parseSize(size)) ?? { problem });
  }
  return sizes;
}

/** An entry that names no StorageClass may have been meant for any that has no entry of its own. */
export function entryFor(className: string, sizes: NodeSizes | undefined): ReturnType<NodeSizes['get']> {
  return sizes?.get(className) ?? sizes?.get(ANY_CLASS);
}

/** The API server checks a StorageClass's `provisioner` in this way. */
export function isProvisionerName(name: string): boolean {
  return isLabel(name.toLowerCase(), '');
}
