// Finds out with consistent reads which segments have a node. Like the watches, it needs only permission to list.
import { groupBy } from '../basics/multimap.ts';
import type { Api } from '../kube/client/api.ts';
import { list } from '../kube/informer/list.ts';
import { CSI_NODES, type CsiNodeObject, NODES } from '../kube/resources.ts';
import type { Labels } from '../kube/selectors.ts';
import { EVERYWHERE, isFlatCluster, labelsOfKey, segmentOfNode } from './segment.ts';

/** Returns undefined if the driver is not registered on the node. */
type TopologyKeysOf = (csiNode: CsiNodeObject) => string[] | undefined;

// For more nodes than this, one list of all CSINodes is cheaper.
const MOST_READ_BY_NAME = 8;

export async function readOccupied(
  api: Api,
  segmentKeys: readonly string[],
  topologyKeysOf: TopologyKeysOf,
): Promise<Set<string>> {
  const nodes = await readCandidates(api, segmentKeys.map(labelsOfKey));
  // This holds the segment key of each registered node, or undefined if the node lacks one of its labels.
  const placed: (string | undefined)[] = [];
  const visit = (csiNode: CsiNodeObject): void => {
    const labels = nodes.get(csiNode.metadata.name);
    const keys = topologyKeysOf(csiNode);
    if (labels && keys) placed.push(segmentOfNode(labels, keys)?.key);
  };
  const names = nodes.size <= MOST_READ_BY_NAME ? [...nodes.keys()] : [undefined];
  await Promise.all(names.map((name) => list(api, { resource: CSI_NODES, name }, visit)));

  const found = new Set(placed);
  const keyless = placed.filter((key) => key === EVERYWHERE.key);
  if (!isFlatCluster(keyless.length, placed.length)) found.delete(EVERYWHERE.key);
  return new Set(segmentKeys.filter((key) => found.has(key)));
}

/** Reads the labels of every Node that could be in one of the segments. Segments with the same keys share one list. */
export async function readCandidates(api: Api, segments: readonly Labels[]): Promise<Map<string, Labels>> {
  const nodes = new Map<string, Labels>();
  for (const alike of groupBy(segments, (labels) => Object.keys(labels).join()).values()) {
    const labelExpressions = Object.keys(alike[0]).map((key) => ({
      key,
      operator: 'In',
      values: [...new Set(alike.map((labels) => labels[key] ?? ''))],
    }));
    await list(api, { resource: NODES, labelExpressions }, ({ metadata }) =>
      nodes.set(metadata.name, metadata.labels ?? {}),
    );
  }
  return nodes;
}
