// Builds the roles that a sidecar needs, with their bindings. A test checks that they equal those in
// manifests/components.
import { isDeepStrictEqual } from 'node:util';
import { isRecord } from '../basics/text.ts';
import { EVENT_NAMESPACE } from '../storage/events.ts';
import type { UsageKind } from '../storage/usage-kinds.ts';
import type { Plan } from './plan.ts';
import { ownNamespaceOf, type Workload } from './workload.ts';
import { removeItems, replaceItem } from '../yaml/edit.ts';
import type { Field } from '../yaml/field.ts';
import { type IndexKeys, kindOf, type Manifests } from '../yaml/manifests.ts';

const RBAC_KINDS = ['ClusterRole', 'ClusterRoleBinding', 'Role', 'RoleBinding'];

/** Where the roles permit Events. The sidecar only ever records them in the namespace `default`. */
export type EventsScope = 'default' | 'cluster' | 'none';

const RBAC = 'rbac.authorization.k8s.io';
const STORAGE = 'storage.k8s.io';
const WATCH = ['list', 'watch'];
const USAGE: Record<UsageKind, [group: string, resource: string]> = {
  volumes: ['', 'persistentvolumes'],
  claims: ['', 'persistentvolumeclaims'],
  snapshots: ['snapshot.storage.k8s.io', 'volumesnapshotcontents'],
};

/** One RBAC rule. Without a namespace, it applies to the whole cluster. */
interface Grant {
  namespace: string | undefined;
  rule: { apiGroups: string[]; resources: string[]; verbs: string[] };
}

export interface RbacObject {
  kind: string;
  metadata: { name: string; namespace: string | undefined; labels: object };
  /** The rules of a role, or the role and the subjects of a binding. */
  content: Record<string, unknown>;
}

export function rolesOf(workload: Workload, plan: Plan, events: EventsScope): RbacObject[] {
  const name = roleName(workload, plan.namespace);
  const subjects = [{ kind: 'ServiceAccount', name: workload.serviceAccount, namespace: plan.namespace }];
  const grants = grantsOf(workload, plan, events);
  return [...new Set(grants.map(({ namespace }) => namespace))].flatMap((namespace) => {
    const kind = namespace === undefined ? 'ClusterRole' : 'Role';
    const metadata = { name, namespace, labels: { 'app.kubernetes.io/name': 'csi-capacity' } };
    const rules = grants.filter((grant) => grant.namespace === namespace).map(({ rule }) => rule);
    return [
      { kind, metadata, content: { rules } },
      { kind: `${kind}Binding`, metadata, content: { roleRef: { apiGroup: RBAC, kind, name }, subjects } },
    ];
  });
}

/** The parts are joined by colons, which none of them can contain, so no two workloads get the same name. */
export function roleName({ kind, name }: Workload, namespace: string): string {
  return ['csi-capacity', namespace, kind.toLowerCase(), name].join(':');
}

function grantsOf(
  workload: Workload,
  { setup, namespace, objectsNamespace }: Plan,
  events: EventsScope,
): Grant[] {
  const grants: Grant[] = [];
  const grant = (where: string | undefined, group: string, resource: string, verbs: string[]): void =>
    void grants.push({ namespace: where, rule: { apiGroups: [group], resources: [resource], verbs } });

  grant(undefined, STORAGE, 'storageclasses', WATCH);
  if (!setup.isLocal) {
    grant(undefined, '', 'nodes', WATCH);
    grant(undefined, STORAGE, 'csinodes', WATCH);
  }
  for (const kind of setup.watched) grant(undefined, ...USAGE[kind], WATCH);
  grant(objectsNamespace, STORAGE, 'csistoragecapacities', ['get', ...WATCH, 'create', 'patch', 'delete']);

  if (setup.owner === 'node') grant(undefined, '', 'nodes', ['get', ...WATCH]);
  else if (setup.owner >= 0) {
    grant(namespace, '', 'pods', ['get']);
    // The sidecar does not read the final owner, because it finds that one's reference on the object below it.
    for (const kind of workload.chain.slice(1, setup.owner))
      grant(namespace, 'apps', `${kind.toLowerCase()}s`, ['get']);
  }
  if (setup.lease) {
    const verbs = ['get', ...WATCH, 'create', 'update'];
    grant(setup.lease.namespace ?? objectsNamespace, 'coordination.k8s.io', 'leases', verbs);
  }
  if (events !== 'none')
    grant(events === 'cluster' ? undefined : EVENT_NAMESPACE, '', 'events', ['get', 'create', 'patch']);
  return grants;
}

/**
 * Finds the roles and bindings that an earlier run added. If the workload names no namespace, that run may have used
 * another one, so any namespace matches.
 */
export function earlierRoles(workload: Workload, manifests: Manifests): Field[] {
  const namespace = ownNamespaceOf(workload.object) ?? '*';
  return [...manifests.lookUp(byRoleName, roleName(workload, namespace))];
}

/** Indexes our roles and bindings by their name, and also by that name with `*` in place of the namespace. */
const byRoleName: IndexKeys = (object) => {
  const name = RBAC_KINDS.includes(kindOf(object)) ? object.get('metadata', 'name').text : undefined;
  return name?.startsWith('csi-capacity:') ? [name, name.replace(/:[^:]*/, ':*')] : [];
};

/** Returns the value of `--events` that an earlier run used, if there was such a run. */
export function eventsScopeOf(earlier: Field[]): EventsScope | undefined {
  const role = earlier.find((object) =>
    object
      .get('rules')
      .items.some((rule) => rule.get('resources').items.some(({ text }) => text === 'events')),
  );
  if (role) return kindOf(role) === 'ClusterRole' ? 'cluster' : 'default';
  return earlier.some((object) => kindOf(object) === 'Role') ? 'none' : undefined;
}

/** Corrects or removes the objects of an earlier run, and returns those that still have to be added. */
export function reconcileRoles(wanted: RbacObject[], earlier: Field[]): object[] {
  const isSame = (old: Field, { kind, metadata }: RbacObject): boolean =>
    kindOf(old) === kind &&
    old.get('metadata', 'name').text === metadata.name &&
    ownNamespaceOf(old) === metadata.namespace;
  for (const old of earlier) {
    const { data } = old;
    const match = wanted.find((object) => isSame(old, object));
    if (match && isRecord(data) && !isDeepStrictEqual(data, { ...data, ...match.content }))
      replaceItem(old, { ...data, ...match.content });
  }
  removeItems(earlier.filter((old) => !wanted.some((object) => isSame(old, object))));
  return wanted
    .filter((object) => !earlier.some((old) => isSame(old, object)))
    .map(({ kind, metadata, content }) => ({ apiVersion: `${RBAC}/v1`, kind, metadata, ...content }));
}
