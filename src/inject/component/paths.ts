// Spells the place of a field for a JSON patch, which counts a list's items, and for kustomize, which names them.
import type { Workload } from '../workload.ts';
import type { Field } from '../../yaml/field.ts';

/** The fields that lead from `root` down to the field. */
function stepsTo(field: Field, root: Field): Field[] {
  return field === root || !field.parent ? [] : [...stepsTo(field.parent, root), field];
}

export function pointerTo(field: Field, root: Field): string {
  return stepsTo(field, root)
    .map(({ key = '' }) => `/${key}`)
    .join('');
}

/** A source matches an item's name exactly. A target takes the name for a regular expression, so it is anchored. */
export function fieldPathTo(
  field: Field,
  { object }: Workload,
  role: 'source' | 'target' = 'source',
): string {
  const stepOf = (step: Field): string => {
    if (typeof step.key !== 'number') return step.key ?? '';
    if (step.text !== undefined) return `[=${step.text}]`;
    const key = step.parent?.key === 'volumeMounts' ? 'mountPath' : 'name';
    const name = step.get(key).text ?? '';
    return `[${key}=${role === 'target' ? `^${name}$` : name}]`;
  };
  return stepsTo(field, object).map(stepOf).join('.');
}

/** The innermost item of a list that holds the field, or else the workload's spec. */
export function holderOf(field: Field, { object }: Workload): Field {
  const steps = stepsTo(field, object);
  return steps.findLast(({ key }) => typeof key === 'number') ?? steps[0] ?? object;
}

export interface Maps {
  [key: string]: Maps;
}

/** Adds the maps that lead from `root` down to the field's parent. The last gets a key, since a patch drops an empty map. */
export function addMapsDownTo(field: Field, root: Field, maps: Maps): void {
  const parent = stepsTo(field, root)
    .slice(0, -1)
    .reduce((outer, { key = '' }) => (outer[key] ??= {}), maps);
  Object.assign(parent, { placeholder: true });
}

export function outermostIfMissing(field: Field): Field {
  return field.parent && field.parent.data === undefined ? outermostIfMissing(field.parent) : field;
}
