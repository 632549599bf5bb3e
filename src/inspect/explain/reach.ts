// Finds the nodes that can use an existing PV.
import type { VolumeObject } from '../../kube/resources.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { reachOf } from '../../scheduling/volumes.ts';
import type { NodeIndex } from '../node-index.ts';

export function nodesReaching(volume: VolumeObject, index: NodeIndex): ReadonlySet<NodeInfo> {
  const terms = reachOf(volume);
  return terms.length === 0 ? new Set() : index.matchingAny(terms);
}
