// Decides which declaration is in force for each StorageClass with a size. A mistake in an annotation must not delete
// the objects, so the last valid value stays in force, and the mistake becomes one of the StorageClass's problems.
import type { Change } from '../../kube/informer/store.ts';
import type { Labels } from '../../kube/selectors.ts';
import { entryFor, type NodeSizes, PER_CLUSTER, PER_NODE, SIZE_PER } from '../../storage/sizes.ts';
import { ALL_NODES } from '../../topology/labelled.ts';
import { labelsOfKey, shapeOf } from '../../topology/segment.ts';
import type { DriverClass } from './classes.ts';
import { splitPairKey } from './pairs.ts';
import type { Published } from './published.ts';

export interface SizedNode {
  labels: Labels;
  sizes: NodeSizes | undefined;
  /** Its allocatable ephemeral storage. */
  ephemeralBytes: bigint | undefined;
}

// The message of an Event has room for about this many.
const MOST_QUOTED_NODES = 4;

export class SizedClasses {
  /** The Nodes with an invalid entry. The one that changed last comes last. */
  private readonly invalidNodes = new Map<string, NodeSizes>();
  /** How many nodes have each label. */
  private readonly labelCounts = new Map<string, number>();

  constructor(private readonly published: Published) {}

  /** Returns whether `resolve` may now give another result. */
  onNode({ key: name, before, after }: Change<SizedNode>): boolean {
    const keysBefore = Object.keys(before?.labels ?? {});
    const keysAfter = Object.keys(after?.labels ?? {});
    const isFirst = keysAfter.map((key) => this.countLabel(key, 1)).includes(1);
    const wasLast = keysBefore.map((key) => this.countLabel(key, -1)).includes(0);

    const wasInvalid = this.invalidNodes.delete(name);
    if (after?.sizes && [...after.sizes.values()].some((entry) => typeof entry === 'object'))
      this.invalidNodes.set(name, after.sizes);
    return isFirst || wasLast || wasInvalid || this.invalidNodes.has(name);
  }

  /** `earlier` is the last result for this StorageClass. */
  resolve(given: DriverClass, earlier: DriverClass | undefined): DriverClass {
    const { name, settings } = given;
    const { size = earlier?.settings.declared?.size, per } = settings.declared ?? {};
    const problems = [...settings.problems];

    const wanted = per === PER_CLUSTER ? ALL_NODES : per;
    // A misspelt word is usually a valid key too.
    const isUnused = wanted && !this.labelCounts.has(wanted) && this.labelCounts.size > 0;
    if (isUnused) problems.push(`${SIZE_PER} is ${JSON.stringify(per)}, but no node has that label`);
    const inForce =
      wanted === undefined || isUnused ? (earlier?.shape ?? this.publishedShapeOf(name)) : wanted;

    const ofNodes = [...this.invalidNodes].flatMap(([node, sizes]) => {
      const entry = entryFor(name, sizes);
      return typeof entry === 'object' ? `on the Node ${node}, ${entry.problem}` : [];
    });
    problems.push(...ofNodes.slice(-MOST_QUOTED_NODES));
    return {
      ...given,
      shape: inForce ?? wanted ?? PER_NODE,
      settings: { ...settings, declared: { size, per }, problems },
    };
  }

  private publishedShapeOf(className: string): string | undefined {
    for (const key of this.published.keys()) {
      const pair = splitPairKey(key);
      if (pair.class === className) return shapeOf(labelsOfKey(pair.segment));
    }
    return undefined;
  }

  private countLabel(key: string, change: number): number {
    const count = (this.labelCounts.get(key) ?? 0) + change;
    if (count > 0) this.labelCounts.set(key, count);
    else this.labelCounts.delete(key);
    return count;
  }
}
