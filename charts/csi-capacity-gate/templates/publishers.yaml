{{- define "gate.slug" -}}
{{ regexReplaceAll "[^a-z0-9]+" (lower .) "-" | trimAll "-" }}
{{- end }}

{{- /* After `helm upgrade --reuse-values` from a chart without publishers, the values have no defaults for them. */}}
{{- $publisher := .Values.publisher | default dict }}
{{- $resources := dict "requests" (dict "cpu" "50m" "memory" "128Mi") "limits" (dict "cpu" "1" "memory" "256Mi") }}
{{- if and $publisher.args (not .Values.provisioners) }}
{{- fail "publisher.args has no effect without provisioners" }}
{{- end }}
{{- $taken := dict }}

{{- range $provisioner := .Values.provisioners | default list | uniq }}
{{- $slug := include "gate.slug" $provisioner }}
{{- $name := printf "csi-capacity-for-%s" $slug | trunc 63 | trimSuffix "-" }}
{{- if hasKey $taken $name }}
{{- fail (printf "the publishers of %s and %s would both be named %s" (get $taken $name) $provisioner $name) }}
{{- end }}
{{- $_ := set $taken $name $provisioner }}
{{- $labels := dict "app.kubernetes.io/name" $name "csi-capacity" "sizes" }}
{{- $global := dict "name" $name "labels" $labels }}
{{- $own := dict "name" $name "namespace" $.Release.Namespace "labels" $labels }}
{{- $ofEvents := dict "name" (printf "%s-events" $name) "namespace" "default" "labels" $labels }}
{{- $pod := dict "Values" $.Values "selector" (toYaml $labels) }}
---
apiVersion: v1
kind: ServiceAccount
metadata: {{ toJson $own }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{ toJson $global }}
rules:
  - apiGroups: ['']
    resources: [nodes, persistentvolumeclaims, persistentvolumes]
    verbs: [list, watch]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{ toJson $own }}
rules:
  - apiGroups: [storage.k8s.io]
    resources: [csistoragecapacities]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: ['']
    resources: [pods]
    verbs: [get]
  - apiGroups: [apps]
    resources: [replicasets]
    verbs: [get]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ $slug }}-capacity]
    verbs: [get, list, watch, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{ toJson $ofEvents }}
rules:
  - apiGroups: ['']
    resources: [events]
    verbs: [get, create, patch]
{{- range $metadata := list $global $own $ofEvents }}
{{- $kind := hasKey $metadata "namespace" | ternary "Role" "ClusterRole" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata: {{ toJson $metadata }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $metadata.name }}
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ quote $.Release.Namespace }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{ toJson $own }}
spec:
  replicas: {{ dig "replicas" 2 $publisher }}
  selector:
    matchLabels: {{ toJson $labels }}
  template:
    metadata:
      {{- include "gate.podMetadata" $pod | nindent 6 }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "gate.podSettings" $pod | trim | nindent 6 }}
      containers:
        - name: csi-capacity
          image: {{ include "gate.image" $ | quote }}
          {{- with $.Values.image.pullPolicy }}
          imagePullPolicy: {{ . }}
          {{- end }}
          args:
            - --capacity-controller-deployment-mode=central
            - --provisioner={{ $provisioner }}
            - --http-endpoint=:9810
            - --capacity-ownerref-level=2
            - --leader-election
            {{- range $publisher.args }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: { apiVersion: v1, fieldPath: metadata.name }
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: { apiVersion: v1, fieldPath: metadata.namespace }
          ports:
            - { name: capacity-http, containerPort: 9810 }
          livenessProbe:
            httpGet: { path: /healthz/leader-election, port: capacity-http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: capacity-http }
            timeoutSeconds: 5
          resources: {{ dig "resources" $resources $publisher | toJson }}
          securityContext:
            {{- include "gate.securityContext" $ | nindent 12 }}
{{- end }}
