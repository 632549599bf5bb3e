apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: csi-capacity-events
rules:
  - apiGroups: ['']
    resources: [events]
    verbs: [get, create, patch]
---
# This is a RoleBinding and not a ClusterRoleBinding, so that the permission applies in one namespace only.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: csi-capacity-events
  labels:
    app.kubernetes.io/name: csi-capacity
    app.kubernetes.io/component: events
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: csi-capacity-events
subjects:
  - kind: ServiceAccount
    name: csi-driver
