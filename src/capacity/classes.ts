// Which StorageClasses get objects, and what is kept of them.
import type { StorageClassObject } from '../kube/resources.ts';
import { type Term, termsOfTopologies } from '../kube/selectors.ts';

export interface StorageClass {
  readonly name: string;
  /** As they are sent to the driver. */
  readonly parameters: Readonly<Record<string, string>>;
  readonly allowedTopologies: readonly Term[];
}

export interface ClassFilter {
  driverName: string;
  forImmediateBinding: boolean;
  rawParameters: boolean;
}

export function waitsForConsumer(object: StorageClassObject): boolean {
  return object.volumeBindingMode === 'WaitForFirstConsumer';
}

export function projectClass(object: StorageClassObject, filter: ClassFilter): StorageClass | undefined {
  if (object.provisioner !== filter.driverName) return undefined;
  if (!waitsForConsumer(object) && !filter.forImmediateBinding) return undefined;
  const parameters = Object.entries(object.parameters ?? {}).filter(
    ([name]) => filter.rawParameters || !name.startsWith('csi.storage.k8s.io/'),
  );
  return {
    name: object.metadata.name,
    parameters: Object.fromEntries(parameters),
    allowedTopologies: termsOfTopologies(object.allowedTopologies),
  };
}

/** Drivers quote parameters in their errors, and a parameter may be a secret. */
export function withoutParameters(text: string, { parameters }: StorageClass): string {
  const spellings = Object.values(parameters)
    .filter((value) => value !== '')
    .flatMap((value) => [value, JSON.stringify(value).slice(1, -1)])
    .sort((a, b) => b.length - a.length)
    .map((value) => {
      const literal = value.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
      // A value like "1" would otherwise eat into every word and number.
      return value.length < 4 ? `(?<![A-Za-z0-9])${literal}(?![A-Za-z0-9])` : literal;
    });
  return spellings.length === 0 ? text : text.replace(new RegExp(spellings.join('|'), 'g'), '[parameter]');
}
