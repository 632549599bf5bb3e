apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "gate.namespacedMetadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "gate.metadata" . | nindent 2 }}
rules:
  - apiGroups: ['']
    resources: [nodes, persistentvolumeclaims, persistentvolumes, pods]
    verbs: [list, watch]
  - apiGroups: [storage.k8s.io]
    resources: [csidrivers, csistoragecapacities, storageclasses]
    verbs: [list, watch]
  - apiGroups: ['']
    resources: [pods/status]
    verbs: [patch]
  - apiGroups: ['']
    resources: [events]
    verbs: [create, list]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [validatingwebhookconfigurations]
    resourceNames: [csi-capacity-gate]
    verbs: [list, watch, patch]
  {{- if or .Values.flags.autoscalePoolLabel .Values.flags.autoscaler }}
  - apiGroups: [scheduling.k8s.io]
    resources: [priorityclasses]
    verbs: [create]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "gate.namespacedMetadata" . | nindent 2 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [csi-capacity-gate]
    verbs: [get, list, watch, update]
  {{- if or .Values.flags.autoscalePoolLabel .Values.flags.autoscaler }}
  - apiGroups: ['']
    resources: [pods]
    verbs: [create, delete]
  - apiGroups: ['']
    resources: [events]
    verbs: [list, watch]
  - apiGroups: ['']
    resources: [configmaps]
    verbs: [create]
  - apiGroups: ['']
    resources: [configmaps]
    resourceNames: [csi-capacity-gate]
    verbs: [list, watch, update]
  {{- end }}
{{- range $kind, $metadata := dict "ClusterRole" "gate.metadata" "Role" "gate.namespacedMetadata" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- include $metadata $ | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: csi-capacity-gate
subjects:
  - kind: ServiceAccount
    name: csi-capacity-gate
    namespace: {{ quote $.Release.Namespace }}
{{- end }}
