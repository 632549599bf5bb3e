// What every source of segments offers.
import type { Emitter } from '../basics/emitter.ts';
import type { Segment } from './segment.ts';
import type { Segments } from './segments.ts';

export interface Topology {
  readonly segments: Segments;
  /** Names a node whose segment has changed. */
  readonly nodeMoved: Emitter<string>;
  segmentOf(node: string): Segment | undefined;
  /** Of these segment keys, those that have a node now. It asks the API server, because a watch may be behind. */
  readOccupied(segmentKeys: readonly string[]): Promise<ReadonlySet<string>>;
}
