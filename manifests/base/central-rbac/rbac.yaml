apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: csi-capacity-central
rules:
  - apiGroups: ['']
    resources: [nodes]
    verbs: [list, watch]
  - apiGroups: ['storage.k8s.io']
    resources: [csinodes]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: csi-capacity-central
  labels:
    app.kubernetes.io/name: csi-capacity
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: csi-capacity-central
subjects:
  - kind: ServiceAccount
    name: csi-driver
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: csi-capacity-central
rules:
  # The sidecar reads its own pod, and follows its owner references to find the owner for the capacity objects.
  - apiGroups: ['']
    resources: [pods]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: csi-capacity-central
  labels:
    app.kubernetes.io/name: csi-capacity
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: csi-capacity-central
subjects:
  - kind: ServiceAccount
    name: csi-driver
