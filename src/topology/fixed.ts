// The topologies that have a single segment, which never changes.
import { FatalError } from '../basics/errors.ts';
import { Emitter } from '../basics/emitter.ts';
import type { DriverInfo } from '../csi/types.ts';
import { isLabel } from '../kube/names.ts';
import { EVERYWHERE, type Segment, segmentOf } from './segment.ts';
import { Segments } from './segments.ts';
import type { Topology } from './topology.ts';

/** Returns the topology of a driver whose volumes every node can reach. */
export function flatTopology(): Topology {
  return fixed(EVERYWHERE, () => true);
}

/** Returns the topology for local mode: this one node, with the labels that the driver reports for it. */
export function nodeTopology(
  nodeName: string,
  { name, hasTopology, nodeTopology = {} }: DriverInfo,
): Topology {
  const labels = Object.entries(nodeTopology);
  if (labels.length === 0) {
    const lack = hasTopology ? 'NodeGetInfo returned none' : 'it lacks VOLUME_ACCESSIBILITY_CONSTRAINTS';
    throw new FatalError(
      `driver ${name} has no topology (${lack}), so this node's free space would be published for all nodes; turn topology on in the driver, or use central mode`,
    );
  }
  const invalid = labels.find(([key, value]) => !isLabel(key, value));
  if (invalid) {
    throw new FatalError(
      `driver ${name} reports the topology ${JSON.stringify(invalid.join('='))}, which is not a valid label; correct the driver`,
    );
  }
  return fixed(segmentOf(nodeTopology), (node) => node === nodeName);
}

function fixed(segment: Segment, includes: (node: string) => boolean): Topology {
  const segments = new Segments();
  segments.join(segment);
  return {
    segments,
    nodeMoved: new Emitter(),
    segmentOf: (node) => (includes(node) ? segment : undefined),
    readOccupied: (segmentKeys) => Promise.resolve(new Set(segmentKeys.filter((key) => key === segment.key))),
  };
}
