apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: csi-capacity-deployment
rules:
  # The sidecar reads its pod's ReplicaSet to find the Deployment, which owns the capacity objects.
  - apiGroups: ['apps']
    resources: [replicasets]
    verbs: [get]
  - apiGroups: ['coordination.k8s.io']
    resources: [leases]
    verbs: [get, list, watch, create, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: csi-capacity-deployment
  labels:
    app.kubernetes.io/name: csi-capacity
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: csi-capacity-deployment
subjects:
  - kind: ServiceAccount
    name: csi-driver
