// A segment stands for the nodes that have the same values for a driver's topology keys.
import { type Labels, labelValue } from '../kube/selectors.ts';

export interface Segment {
  /**
   * The labels as `key=value`, sorted by key and joined by commas. A label can contain neither `=` nor `,`, so the key
   * is unambiguous.
   */
  readonly key: string;
  readonly labels: Labels;
}

/** The one segment of a driver without topology. */
export const EVERYWHERE: Segment = segmentOf({});

/**
 * Whether all nodes share the segment EVERYWHERE, which is so only while no registered node has topology keys.
 * Otherwise a node without keys is in no segment, because an object for all nodes would override every narrower one.
 */
export function isFlatCluster(nodesWithoutKeys: number, registeredNodes: number): boolean {
  return nodesWithoutKeys > 0 && nodesWithoutKeys === registeredNodes;
}

export function segmentOf(labels: Labels): Segment {
  const entries = Object.entries(labels).sort(([a], [b]) => (a < b ? -1 : 1));
  return { key: keyOf(labels), labels: Object.fromEntries(entries) };
}

export function keyOf(labels: Labels): string {
  return Object.keys(labels)
    .sort()
    .map((key) => [key, labels[key]].join('='))
    .join(',');
}

/** The keys of a segment's labels, joined by commas. */
export function shapeOf(labels: Labels): string {
  return Object.keys(labels).join(',');
}

/** Turns a segment's key back into its labels. */
export function labelsOfKey(segmentKey: string): Labels {
  const labels: Record<string, string> = {};
  for (const [, key = '', value = ''] of segmentKey.matchAll(/([^,=]+)=([^,]*)/g)) labels[key] = value;
  return labels;
}

/** Returns undefined if the node lacks the label for one of the keys. */
export function segmentOfNode(nodeLabels: Labels, keys: readonly string[]): Segment | undefined {
  const labels: Record<string, string> = {};
  for (const key of keys) {
    const value = labelValue(nodeLabels, key);
    if (value === undefined) return undefined;
    labels[key] = value;
  }
  return segmentOf(labels);
}
