// What every source of segments offers.
import type { Feed } from '../basics/feed.ts';
import type { Segment } from './segment.ts';
import type { Segments } from './segments.ts';

export interface Topology {
  readonly segments: Segments;
  /** Names a node whose segment has changed. */
  readonly nodeMoved: Feed<string>;
  segmentOf(node: string): Segment | undefined;
}
