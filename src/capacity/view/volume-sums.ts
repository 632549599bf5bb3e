// Adds up the PVs that take room in a segment, for declared sizes. The PVs of a StorageClass that have the same node
// affinity are one entry, and the entries are indexed by label. So neither a new PV nor a sum looks at the other PVs.
import { MultiMap } from '../../basics/multimap.ts';
import { sum } from '../../basics/units.ts';
import { type Labels, labelValue, matches, type Term } from '../../kube/selectors.ts';
import { ALL_NODES, type LabelTopology, segmentsOf } from '../../topology/labelled.ts';
import { EVERYWHERE, type Segment, shapeOf } from '../../topology/segment.ts';
import { type DriverVolume, termsOf } from './volumes.ts';

type Nodes = Pick<LabelTopology<{ labels: Labels }>, 'nodesIn' | 'nodesMatching'>;

interface Place {
  readonly affinity: string;
  volumes: number;
  bytes: bigint;
}

/** The PVs of one StorageClass. */
export class VolumeSums {
  private total = 0n;
  private readonly places = new Map<string, Place>();
  /** By the key and then the value of each label that a place asks for. */
  private readonly byLabel = new Map<string, MultiMap<Place>>();
  /** The places with a term that asks for no label's value, such as that of the PVs without a node affinity. */
  private readonly unindexed = new Set<Place>();

  constructor(private readonly nodes: Nodes) {}

  get isEmpty(): boolean {
    return this.places.size === 0;
  }

  count({ affinity, bytes }: DriverVolume, sign: 1 | -1): void {
    const place = this.places.get(affinity) ?? { affinity, volumes: 0, bytes: 0n };
    if (place.volumes === 0) this.index('add', place);
    place.volumes += sign;
    place.bytes += BigInt(sign) * bytes;
    this.total += BigInt(sign) * bytes;
    if (place.volumes === 0) this.index('delete', place);
  }

  bytesIn(segment: Segment): bigint {
    const shape = shapeOf(segment.labels);
    if (shape === ALL_NODES) return this.total;
    const candidates = new Set(this.unindexed);
    for (const [key, byValue] of this.byLabel) {
      for (const { labels } of key === shape ? [segment] : this.nodes.nodesIn(segment))
        for (const place of byValue.get(labelValue(labels, key) ?? '')) candidates.add(place);
    }
    const reaches = (term: Term): boolean => {
      const own = term.filter(({ key }) => key === shape);
      if (own.length > 0 || term.length === 0) return matches(segment.labels, own);
      const here = { key: shape, operator: 'In', values: Object.values(segment.labels) };
      return this.nodes.nodesMatching([...term, here]).length > 0;
    };
    return sum([...candidates].filter(({ affinity }) => reachOf(affinity).some(reaches)));
  }

  private index(action: 'add' | 'delete', place: Place): void {
    if (action === 'add') this.places.set(place.affinity, place);
    else this.places.delete(place.affinity);
    for (const term of reachOf(place.affinity)) {
      const exact = term.filter(({ operator }) => operator === 'In');
      if (exact.length === 0) this.unindexed[action](place);
      for (const { key, values = [] } of exact) {
        const byValue = this.byLabel.get(key) ?? new MultiMap();
        this.byLabel.set(key, byValue);
        for (const value of values) byValue[action](value, place);
      }
    }
  }
}

/** The segments of this shape in which a PV with this node affinity may take room. */
export function segmentsReached(affinity: string, shape: string, nodes: Nodes): Segment[] {
  if (shape === ALL_NODES) return [EVERYWHERE];
  return reachOf(affinity).flatMap((term) => {
    const own = term.filter(({ key }) => key === shape);
    const named = own.find(({ operator }) => operator === 'In')?.values;
    const found = named?.map((value) => ({ labels: { [shape]: value } }));
    return (found ?? nodes.nodesMatching(own.length > 0 ? own : term)).flatMap((node) =>
      segmentsOf(node, [shape]),
    );
  });
}

/** A PV without a node affinity does not say where its room is, so it counts everywhere. */
function reachOf(affinity: string): Term[] {
  const terms = termsOf(affinity);
  return terms.length > 0 ? terms : [[]];
}
