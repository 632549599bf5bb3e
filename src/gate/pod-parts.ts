// What the pods that the gate installs or creates have in common.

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
