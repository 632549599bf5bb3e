// This folder works out the driver's topology segments. A segment is a set of nodes that have the same values for the
// driver's topology keys, and each StorageClass gets one object for each segment. `cluster.ts` derives the segments
// from Nodes and CSINodes. `fixed.ts` covers local mode and drivers without topology, and `labelled.ts` covers
// declared sizes. All three implement this interface.
import type { Emitter } from '../basics/emitter.ts';
import type { Segment } from './segment.ts';
import type { Segments } from './segments.ts';

export interface Topology {
  readonly segments: Segments;
  /** Names a node whose segment has changed. */
  readonly nodeMoved: Emitter<string>;
  /** With declared sizes a node is in several segments, and `shape` chooses one. */
  segmentOf(node: string, shape?: string): Segment | undefined;
  /**
   * Returns those of the segment keys that have a node now. It reads from the API server, because a watch may be
   * behind.
   */
  readOccupied(segmentKeys: readonly string[]): Promise<ReadonlySet<string>>;
}
