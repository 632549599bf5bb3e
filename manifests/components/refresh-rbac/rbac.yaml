apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: csi-capacity-refresh
rules:
  - apiGroups: ['']
    resources: [persistentvolumes, persistentvolumeclaims]
    verbs: [list, watch]
  - apiGroups: ['snapshot.storage.k8s.io']
    resources: [volumesnapshotcontents]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: csi-capacity-refresh
  labels:
    app.kubernetes.io/name: csi-capacity
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: csi-capacity-refresh
subjects:
  - kind: ServiceAccount
    name: csi-driver
