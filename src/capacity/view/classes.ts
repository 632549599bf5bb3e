// Decides which StorageClasses get objects, and which of their fields are kept in memory.
import { creationSeconds, type StorageClassObject } from '../../kube/resources.ts';
import { canMatch, type Labels } from '../../kube/selectors.ts';
import { type StorageClass, storageClassOf } from '../../storage/storage-class.ts';
import { shapeOf } from '../../topology/segment.ts';

export interface DriverClass extends StorageClass {
  readonly version: string;
  /** The creation time in seconds since the epoch. */
  readonly createdAt: number;
  /** The parameters as they are sent to the driver. */
  readonly parameters: Readonly<Record<string, string>>;
  /** With a declared size, it gets objects only in the segments of this shape. */
  readonly shape?: string;
}

export interface ClassFilter {
  driverName: string;
  forImmediateBinding: boolean;
  rawParameters: boolean;
}

export function projectClass(object: StorageClassObject, filter: ClassFilter): DriverClass | undefined {
  if (object.provisioner !== filter.driverName) return undefined;
  const storageClass = storageClassOf(object);
  if (!storageClass.waitsForConsumer && !filter.forImmediateBinding) return undefined;
  const parameters = Object.entries(object.parameters ?? {}).filter(
    ([name]) => filter.rawParameters || !name.startsWith('csi.storage.k8s.io/'),
  );
  return {
    ...storageClass,
    version: object.metadata.resourceVersion,
    createdAt: creationSeconds(object.metadata),
    parameters: Object.fromEntries(parameters),
  };
}

/** Whether the StorageClass gets an object in the segment with these labels. */
export function allows({ allowedTopologies, shape }: DriverClass, labels: Labels): boolean {
  return (shape === undefined || shape === shapeOf(labels)) && canMatch(labels, allowedTopologies);
}

/** Hides the parameters' values in a driver's error message. Drivers quote them, and a value may be a secret. */
export function withoutParameters(text: string, { parameters }: DriverClass): string {
  const spellings = Object.values(parameters).flatMap((value) =>
    value ? [value, JSON.stringify(value).slice(1, -1)] : [],
  );
  return spellings
    .sort((a, b) => b.length - a.length)
    .reduce((rest, value) => rest.replaceAll(patternOf(value), '[parameter]'), text);
}

// A short value such as "1" is matched only as a whole word, or it would be cut out of every number.
function patternOf(value: string): string | RegExp {
  if (value.length >= 4) return value;
  return new RegExp(`(?<![A-Za-z0-9])${value.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}(?![A-Za-z0-9])`, 'g');
}
