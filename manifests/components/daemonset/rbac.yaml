apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: csi-capacity-local
rules:
  # Each sidecar reads only its own Node, but RBAC cannot limit a pod to the Node that it runs on.
  - apiGroups: ['']
    resources: [nodes]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: csi-capacity-local
  labels:
    app.kubernetes.io/name: csi-capacity
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: csi-capacity-local
subjects:
  - kind: ServiceAccount
    name: csi-driver
