// Matches labels against label selectors, node affinities and allowed topologies, which all become lists of
// requirements.
import type { V1TopologySelectorTerm, V1VolumeNodeAffinity } from '@kubernetes/client-node';

export type Labels = Readonly<Record<string, string>>;

export interface Requirement {
  key: string;
  operator: string;
  values?: readonly string[];
}

/** A term matches if all of its requirements hold. */
export type Term = readonly Requirement[];

/** `constructor` is a valid label key, so a plain look-up could find a property of the prototype. */
export function labelValue(labels: Labels, key: string): string | undefined {
  return Object.hasOwn(labels, key) ? labels[key] : undefined;
}

const INTEGER = /^[+-]?\d+$/;

export function satisfies(labels: Labels, { key, operator, values = [] }: Requirement): boolean {
  const value = labelValue(labels, key);
  switch (operator) {
    case 'In':
      return value !== undefined && values.includes(value);
    case 'NotIn':
      return value === undefined || !values.includes(value);
    case 'Exists':
      return value !== undefined;
    case 'DoesNotExist':
      return value === undefined;
    case 'Gt':
    case 'Lt': {
      const [bound = ''] = values;
      if (value === undefined || !INTEGER.test(value) || !INTEGER.test(bound)) return false;
      return operator === 'Gt' ? BigInt(value) > BigInt(bound) : BigInt(value) < BigInt(bound);
    }
    default:
      return false;
  }
}

/**
 * Whether a node that has these labels, and perhaps others, could match one of the terms. If there are no terms, every
 * node matches.
 */
export function canMatch(someLabels: Labels, terms: readonly Term[]): boolean {
  const isOpen = (requirement: Requirement): boolean =>
    !Object.hasOwn(someLabels, requirement.key) || satisfies(someLabels, requirement);
  return terms.length === 0 || terms.some((term) => term.every(isOpen));
}

export function termsOfTopologies(allowedTopologies: V1TopologySelectorTerm[] = []): Term[] {
  return allowedTopologies.map(({ matchLabelExpressions = [] }) =>
    matchLabelExpressions.map(({ key, values }) => ({ key, operator: 'In', values })),
  );
}

/** Returns only the requirements on labels. `matchFields` is ignored, so it excludes no node. */
export function termsOfAffinity(affinity: V1VolumeNodeAffinity | undefined): Term[] {
  return affinity?.required?.nodeSelectorTerms.map((term) => term.matchExpressions ?? []) ?? [];
}

export function termOfSelector({
  matchLabels = {},
  matchExpressions = [],
}: {
  matchLabels?: Labels;
  matchExpressions?: Term;
}): Term {
  const exact = Object.entries(matchLabels).map(([key, value]) => ({ key, operator: 'In', values: [value] }));
  return [...exact, ...matchExpressions];
}

export function matches(labels: Labels, term: Term): boolean {
  return term.every((requirement) => satisfies(labels, requirement));
}

/** Formats a term as kubectl spells a selector. Equal terms give equal text, whatever the order of their parts. */
export function formatTerm(term: Term): string {
  const format = ({ key, operator, values = [] }: Requirement): string => {
    if (operator === 'Exists' || operator === 'DoesNotExist') return operator === 'Exists' ? key : `!${key}`;
    if (operator === 'In' && values.length === 1) return `${key}=${values.join()}`;
    return `${key} ${operator.toLowerCase()} (${values.toSorted().join(',')})`;
  };
  return term.map(format).sort().join(',');
}
