# What `kubectl csi-capacity status`, `explain` and `check` read. It is bound to nobody. Most of these kinds have no
# namespace, so it needs a ClusterRoleBinding.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: csi-capacity-reader
rules:
  - apiGroups: ['']
    resources: [nodes, events]
    verbs: [get, list, watch]
  - apiGroups: ['']
    resources: [namespaces, persistentvolumes, persistentvolumeclaims, resourcequotas, limitranges]
    verbs: [get, list]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses, csistoragecapacities, csidrivers, csinodes]
    verbs: [get, list, watch]
  - apiGroups: [snapshot.storage.k8s.io]
    resources: [volumesnapshots, volumesnapshotcontents]
    verbs: [get]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, list]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [validatingwebhookconfigurations]
    resourceNames: [csi-capacity-gate]
    verbs: [get]
  - apiGroups: ['']
    resources: [configmaps]
    resourceNames: [cluster-autoscaler-status]
    verbs: [list]
  # The rules from here on show the spec of every pod, including its environment variables. Without them, `explain`
  # still judges the storage for the pods that the user may read, but not what other pods use of a node.
  - apiGroups: ['']
    resources: [pods]
    verbs: [get, list]
  - apiGroups: [apps]
    resources: [deployments, replicasets, statefulsets, daemonsets]
    verbs: [get, list]
  - apiGroups: [batch]
    resources: [jobs, cronjobs]
    verbs: [get, list]
