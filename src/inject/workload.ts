// Reads the workloads in the manifests, and works out the namespace that their pods will run in.
import { isNamespaceName } from '../kube/names.ts';
import type { Field } from '../yaml/field.ts';
import { type IndexKeys, kindOf, type Manifests } from '../yaml/manifests.ts';

/** The kinds that lead from a pod up to each kind of workload. The index is the owner level. */
const CHAINS: Record<string, string[]> = {
  Deployment: ['Pod', 'ReplicaSet', 'Deployment'],
  StatefulSet: ['Pod', 'StatefulSet'],
  DaemonSet: ['Pod', 'DaemonSet'],
  ReplicaSet: ['Pod', 'ReplicaSet'],
  Pod: ['Pod'],
};

export const WORKLOAD_KINDS = Object.keys(CHAINS);

export interface Workload {
  kind: string;
  name: string;
  /** The kind and the name, such as `Deployment/controller`. */
  title: string;
  object: Field;
  /** The pod's spec. */
  pod: Field;
  containers: Field[];
  serviceAccount: string;
  chain: string[];
  /** The reference to the object that controls it. */
  controller: Field | undefined;
}

export function workloadsIn(manifests: Manifests): Workload[] {
  return (
    manifests.objects
      .filter((object) => WORKLOAD_KINDS.includes(kindOf(object)))
      .map(workloadOf)
      // `kubectl get all` also lists the ReplicaSets and pods that a workload has created. They are skipped.
      .filter(({ controller }) => !controller || !WORKLOAD_KINDS.includes(kindOf(controller)))
  );
}

function workloadOf(object: Field): Workload {
  const kind = kindOf(object);
  const name = object.get('metadata', 'name').text ?? '';
  const pod = kind === 'Pod' ? object.get('spec') : object.get('spec', 'template', 'spec');
  return {
    kind,
    name,
    title: `${kind}/${name}`,
    object,
    pod,
    containers: [...pod.get('containers').items, ...pod.get('initContainers').items],
    serviceAccount: pod.get('serviceAccountName').text ?? pod.get('serviceAccount').text ?? 'default',
    chain: CHAINS[kind] ?? [],
    controller: object
      .get('metadata', 'ownerReferences')
      .items.find((each) => each.get('controller').boolean),
  };
}

export function ownNamespaceOf(object: Field): string | undefined {
  return object.get('metadata', 'namespace').text;
}

/** As with Helm, the workload's own namespace wins over the given one. The bindings are the last resort. */
export function namespaceOf(workload: Workload, manifests: Manifests, given: string | undefined): string {
  const { object, title, serviceAccount } = workload;
  const bound = boundNamespaces(workload, manifests);
  const namespace = ownNamespaceOf(object) ?? given ?? (bound.length === 1 ? bound[0] : undefined);
  if (namespace === undefined) {
    const bindings = bound.length === 0 ? 'no binding names one' : `the bindings name ${bound.join(' and ')}`;
    return object.refuse(
      `${title} has no namespace, and ${bindings} for its service account ${serviceAccount}; give --namespace`,
    );
  }
  if (!isNamespaceName(namespace))
    object.refuse(`the namespace of ${title} is "${namespace}", which is not a valid name`);
  return namespace;
}

/** The namespaces in which the bindings expect the pod's service account. */
export function boundNamespaces({ serviceAccount }: Workload, manifests: Manifests): string[] {
  const namespaces = [...manifests.lookUp(byBoundAccount, serviceAccount)].flatMap((binding) =>
    accountsOf(binding)
      .filter((subject) => subject.get('name').text === serviceAccount)
      .flatMap((subject) => subject.get('namespace').text ?? ownNamespaceOf(binding) ?? []),
  );
  return [...new Set(namespaces)];
}

const byBoundAccount: IndexKeys = (object) =>
  accountsOf(object).flatMap((subject) => subject.get('name').text ?? []);

function accountsOf(object: Field): Field[] {
  if (!['RoleBinding', 'ClusterRoleBinding'].includes(kindOf(object))) return [];
  return object.get('subjects').items.filter((subject) => kindOf(subject) === 'ServiceAccount');
}
