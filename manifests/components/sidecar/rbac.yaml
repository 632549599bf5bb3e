apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: csi-capacity
rules:
  - apiGroups: ['storage.k8s.io']
    resources: [storageclasses]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: csi-capacity
  labels:
    app.kubernetes.io/name: csi-capacity
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: csi-capacity
subjects:
  - kind: ServiceAccount
    name: csi-driver
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: csi-capacity
rules:
  - apiGroups: ['storage.k8s.io']
    resources: [csistoragecapacities]
    verbs: [get, list, watch, create, patch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: csi-capacity
  labels:
    app.kubernetes.io/name: csi-capacity
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: csi-capacity
subjects:
  - kind: ServiceAccount
    name: csi-driver
