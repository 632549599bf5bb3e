// Gives advice about namespaces. Many charts name none and rely on `kubectl apply -n`, which refuses objects in any
// other namespace. That can include the roles that `inject` adds.
import { nearest } from '../basics/nearest.ts';
import { EVENT_NAMESPACE } from '../storage/events.ts';
import type { EventsScope, RbacObject } from './roles.ts';
import { boundNamespaces, ownNamespaceOf, type Workload, WORKLOAD_KINDS } from './workload.ts';
import type { Field } from '../yaml/field.ts';
import { type IndexKeys, kindOf, type Manifests } from '../yaml/manifests.ts';

// Only these kinds are checked, because without a cluster it is unknown whether another kind is namespaced.
const NAMESPACED_KINDS = [
  ...WORKLOAD_KINDS,
  'ServiceAccount',
  'Role',
  'RoleBinding',
  'ConfigMap',
  'Secret',
  'Service',
];

const UNPLACED = 'unplaced';
const onlyUnplaced: IndexKeys = (object) =>
  NAMESPACED_KINDS.includes(kindOf(object)) && ownNamespaceOf(object) === undefined ? [UNPLACED] : [];

/** Finds an object that names no namespace, and so makes `kubectl apply -n` necessary. */
export function unplacedObject(
  workload: Workload,
  namespace: string,
  manifests: Manifests,
): Field | undefined {
  if (namespace === EVENT_NAMESPACE) return undefined;
  if (ownNamespaceOf(workload.object) === undefined) return workload.object;
  const [first] = manifests.lookUp(onlyUnplaced, UNPLACED);
  return first;
}

/** Says how to apply manifests in which an object names no namespace. */
export function* applyWarnings(
  unplaced: Field,
  namespace: string,
  roles: RbacObject[],
  events: EventsScope,
): Generator<string> {
  const title = `${kindOf(unplaced)}/${unplaced.get('metadata', 'name').text ?? ''}`;
  const advice = `${title} names no namespace, so it must be applied in ${namespace}`;
  const others = new Set(
    roles.flatMap(({ metadata }) => metadata.namespace ?? []).filter((each) => each !== namespace),
  );
  if (others.size === 0) yield `${advice}: use kubectl apply -n ${namespace}`;
  else if (others.size === 1 && events === 'default')
    yield `${advice}; for kubectl apply -n, which refuses the Role in ${EVENT_NAMESPACE}, add: --events=cluster`;
  else
    yield `${advice}; kubectl apply -n refuses the Role in ${[...others].join(' and ')}, so apply without -n, after: kubectl config set-context --current --namespace=${namespace}`;
}

/** Advises a user who gave `inject` a -n and may give kubectl one too, although the manifests do not need it. */
export function applyNotes(namespace: string, events: EventsScope): string[] {
  if (events !== 'default' || namespace === EVENT_NAMESPACE) return [];
  return [
    `  one Role is in ${EVENT_NAMESPACE}, so apply without -n; for kubectl apply -n, add: --events=cluster`,
  ];
}

/** A kustomization's `namespace` moves every Role, and the build fails if two of the same name then meet. */
export function componentNotes(namespace: string, roles: RbacObject[]): string[] {
  const other = roles.find(({ metadata }) => (metadata.namespace ?? namespace) !== namespace)?.metadata
    .namespace;
  if (other === undefined) return [];
  const remedy = other === EVENT_NAMESPACE ? '; if it must, add: --events=cluster' : '';
  return [`  one Role is in ${other}, so the kustomization must set no namespace${remedy}`];
}

/** Warns if `--namespace` looks mistyped, or if the chart was rendered for another namespace. */
export function* mismatchWarnings(
  workload: Workload,
  namespace: string,
  given: string | undefined,
  manifests: Manifests,
): Generator<string> {
  const didYouMean = (candidates: string[]): string => {
    const meant = given === undefined ? undefined : nearest(given, candidates);
    return meant === undefined || meant === given ? '' : ` (did you mean -n ${meant}?)`;
  };
  if (given !== undefined && given !== namespace)
    yield `-n ${given} has no effect on ${workload.title}, which names the namespace ${namespace}${didYouMean([namespace])}`;
  const bound = boundNamespaces(workload, manifests);
  if (bound.length > 0 && !bound.includes(namespace))
    yield `the manifests bind ${workload.serviceAccount} in ${bound.slice(0, 10).join(' and ')}, not in ${namespace}${didYouMean(bound)}; render them for that namespace`;
}
