// Derives segments from the Nodes' labels alone, for declared sizes. Each StorageClass chooses one label, so a node is
// in one segment for each label that is in use.
import { Emitter } from '../basics/emitter.ts';
import type { Api } from '../kube/client/api.ts';
import { LabelIndex } from '../kube/label-index.ts';
import { type Labels, type Term, termOfSelector } from '../kube/selectors.ts';
import { readCandidates } from './occupied.ts';
import { labelsOfKey, type Segment, segmentOfNode, shapeOf } from './segment.ts';
import { Segments } from './segments.ts';
import type { Topology } from './topology.ts';

/** The shape of the one segment of all nodes. Any other shape here is the key of one label. */
export const ALL_NODES = '';

export class LabelTopology<Node extends { labels: Labels }> implements Topology {
  readonly segments = new Segments();
  readonly nodeMoved = new Emitter<string>();
  private readonly nodes = new Map<string, Node>();
  private readonly index = new LabelIndex<Node>();
  private readonly shapes: string[] = [];

  constructor(private readonly api: Api) {}

  /** A shape is never removed. Its segments cost little, and a StorageClass that is created again finds them there. */
  addShape(shape: string): void {
    if (this.shapes.includes(shape)) return;
    this.shapes.push(shape);
    for (const node of this.nodes.values())
      for (const segment of segmentsOf(node, [shape])) this.segments.join(segment);
  }

  /** Returns the segments that the node was in, or is in now. */
  setNode(name: string, node: Node | undefined): Segment[] {
    const before = this.nodes.get(name);
    if (before) this.index.delete(before);
    if (node) this.index.add(node);
    if (node) this.nodes.set(name, node);
    else this.nodes.delete(name);
    // It joins first, so that a segment in which it stays is never empty.
    const [joined, left] = [segmentsOf(node, this.shapes), segmentsOf(before, this.shapes)];
    for (const segment of joined) this.segments.join(segment);
    for (const segment of left) this.segments.leave(segment);
    this.nodeMoved.emit(name);
    return [...joined, ...left];
  }

  nodesMatching(term: Term): Node[] {
    return this.index.matching(term);
  }

  nodesIn({ labels }: Segment): Node[] {
    return this.index.matching(termOfSelector({ matchLabels: labels }));
  }

  segmentOf(node: string, shape?: string): Segment | undefined {
    return shape === undefined ? undefined : segmentsOf(this.nodes.get(node), [shape])[0];
  }

  async readOccupied(segmentKeys: readonly string[]): Promise<ReadonlySet<string>> {
    const nodes = [...(await readCandidates(this.api, segmentKeys.map(labelsOfKey))).values()];
    const shapes = [...new Set(segmentKeys.map((key) => shapeOf(labelsOfKey(key))))];
    const found = new Set(nodes.flatMap((labels) => segmentsOf({ labels }, shapes)).map(({ key }) => key));
    return new Set(segmentKeys.filter((key) => found.has(key)));
  }
}

export function segmentsOf(node: { labels: Labels } | undefined, shapes: readonly string[]): Segment[] {
  if (!node) return [];
  return shapes.flatMap((shape) => segmentOfNode(node.labels, shape === ALL_NODES ? [] : [shape]) ?? []);
}
