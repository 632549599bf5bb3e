// Finds the CSIStorageCapacity objects that apply to a node, without trying every object of the StorageClass.
import { MultiMap } from '../../basics/multimap.ts';
import { type Labels, labelValue, matches } from '../../kube/selectors.ts';
import type { KnownCapacity } from './objects.ts';

/** The objects whose selectors ask for exact values of the same labels, by those values. */
interface Shape {
  keys: string[];
  /** There is nearly always one object for each entry, and an array of one takes far less memory than a set. */
  byValues: Map<string, KnownCapacity[]>;
}

const NONE: readonly KnownCapacity[] = [];

export class CapacityIndex {
  /** A driver uses the same labels for all its segments, so a StorageClass nearly always has one shape. */
  private readonly shapesByClass = new MultiMap<Shape>();

  /** The extender asks for hundreds of nodes in each call, so the usual case makes no new array or string. */
  matching(className: string, labels: Labels): readonly KnownCapacity[] {
    let found = NONE;
    for (const { keys, byValues } of this.shapesByClass.get(className)) {
      const objects = byValues.get(valuesOf(labels, keys)) ?? NONE;
      found = found === NONE ? objects : found.concat(objects);
    }
    const applies = ({ selector }: KnownCapacity): boolean => matches(labels, selector);
    return found.every(applies) ? found : found.filter(applies);
  }

  add(object: KnownCapacity): void {
    const { shape, values } = this.placeOf(object);
    shape.byValues.set(values, [object].concat(shape.byValues.get(values) ?? []));
    this.shapesByClass.add(object.className, shape);
  }

  delete(object: KnownCapacity): void {
    const { shape, values } = this.placeOf(object);
    const others = shape.byValues.get(values)?.filter((each) => each !== object) ?? [];
    if (others.length > 0) shape.byValues.set(values, others);
    else shape.byValues.delete(values);
    if (shape.byValues.size === 0) this.shapesByClass.delete(object.className, shape);
  }

  private placeOf({ className, selector }: KnownCapacity): { shape: Shape; values: string } {
    const exact = selector.filter(({ operator, values }) => operator === 'In' && values?.length === 1);
    const keys = exact.map(({ key }) => key);
    const known = [...this.shapesByClass.get(className)].find((shape) => shape.keys.join() === keys.join());
    return {
      shape: known ?? { keys, byValues: new Map() },
      values: exact.map(({ values }) => values?.[0]).join(),
    };
  }
}

function valuesOf(labels: Labels, keys: readonly string[]): string {
  const only = keys[0] ?? '';
  return keys.length === 1
    ? (labelValue(labels, only) ?? '')
    : keys.map((key) => labelValue(labels, key)).join();
}
