// What the pods that are installed with the gate, or that it creates, have in common.

const RBAC = 'rbac.authorization.k8s.io';

/** A security context that passes the restricted Pod Security Standard. */
export const RESTRICTED = {
  runAsNonRoot: true,
  allowPrivilegeEscalation: false,
  readOnlyRootFilesystem: true,
  capabilities: { drop: ['ALL'] },
  seccompProfile: { type: 'RuntimeDefault' },
};

/** The fields of a pod's spec that keep it apart from the other pods with these labels. */
export function spreadOverNodes(matchLabels: Record<string, string>): object {
  const spread = { maxSkew: 1, topologyKey: 'kubernetes.io/hostname', whenUnsatisfiable: 'ScheduleAnyway' };
  return {
    nodeSelector: { 'kubernetes.io/os': 'linux' },
    topologySpreadConstraints: [{ ...spread, labelSelector: { matchLabels } }],
  };
}

/** An environment variable from the downward API. */
export function fromField(name: string, fieldPath: string): object {
  return { name, valueFrom: { fieldRef: { apiVersion: 'v1', fieldPath } } };
}

/** Grants the rules to a ServiceAccount. */
export function roleAndBinding(
  kind: 'Role' | 'ClusterRole',
  metadata: { name: string; namespace?: string; labels: object },
  rules: readonly object[],
  account: { name: string; namespace: string },
): object[] {
  return [
    { apiVersion: `${RBAC}/v1`, kind, metadata, rules },
    {
      apiVersion: `${RBAC}/v1`,
      kind: `${kind}Binding`,
      metadata,
      roleRef: { apiGroup: RBAC, kind, name: metadata.name },
      subjects: [{ kind: 'ServiceAccount', ...account }],
    },
  ];
}
