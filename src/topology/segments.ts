// Holds the segments that have at least one node. They are indexed by label, so that a search does not scan them all.
import { Emitter } from '../basics/emitter.ts';
import { LabelIndex } from '../kube/label-index.ts';
import type { Term } from '../kube/selectors.ts';
import { type Segment, shapeOf } from './segment.ts';

export class Segments {
  readonly added = new Emitter<Segment>();
  readonly removed = new Emitter<Segment>();
  private readonly byKey = new Map<string, { segment: Segment; nodes: number }>();
  /** The segments by their list of label keys. A cluster has very few different lists. */
  private readonly byShape = new Map<string, LabelIndex<Segment>>();

  get size(): number {
    return this.byKey.size;
  }

  *[Symbol.iterator](): Iterator<Segment> {
    for (const { segment } of this.byKey.values()) yield segment;
  }

  nodeCountOf({ key }: Segment): number {
    return this.byKey.get(key)?.nodes ?? 0;
  }

  /** Counts one more node in the segment, and returns the copy that all its nodes share. */
  join(segment: Segment): Segment {
    const known = this.byKey.get(segment.key);
    if (known) {
      known.nodes++;
      return known.segment;
    }
    this.byKey.set(segment.key, { segment, nodes: 1 });
    this.index('add', segment);
    this.added.emit(segment);
    return segment;
  }

  leave({ key }: Segment): void {
    const known = this.byKey.get(key);
    if (!known || --known.nodes > 0) return;
    this.byKey.delete(key);
    this.index('delete', known.segment);
    this.removed.emit(known.segment);
  }

  /** Returns the segments whose labels could match at least one of the terms. */
  matching(terms: readonly Term[]): Set<Segment> | 'all' {
    const shapes = Array.from(this.byShape, ([shape, segments]) => ({
      keys: shape.split(','),
      segments,
    }));
    const restrictsNothing = (term: Term): boolean =>
      shapes.every(({ keys }) => term.every(({ key }) => !keys.includes(key)));
    if (terms.length === 0 || terms.some(restrictsNothing)) return 'all';

    const found = new Set<Segment>();
    for (const { keys, segments } of shapes) {
      for (const term of terms) {
        const onOwnKeys = term.filter(({ key }) => keys.includes(key));
        for (const segment of segments.matching(onOwnKeys)) found.add(segment);
      }
    }
    return found.size > 1 && found.size === this.size ? 'all' : found;
  }

  private index(action: 'add' | 'delete', segment: Segment): void {
    const shape = shapeOf(segment.labels);
    const segments = this.byShape.get(shape) ?? new LabelIndex<Segment>();
    segments[action](segment);
    if (segments.size > 0) this.byShape.set(shape, segments);
    else this.byShape.delete(shape);
  }
}
