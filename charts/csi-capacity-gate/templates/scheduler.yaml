{{- define "scheduler.selector" -}}
app.kubernetes.io/name: csi-capacity-scheduler
{{- end }}

{{- define "scheduler.metadata" -}}
name: csi-capacity-scheduler
namespace: {{ quote .Release.Namespace }}
labels:
  {{- include "scheduler.selector" . | nindent 2 }}
{{- end }}

{{- define "scheduler.config" -}}
{{- $tag := .Values.scheduler.image | splitList "@" | first | splitList ":" | last }}
{{- $isOld := regexMatch "^v?1\\.24($|[.+_-])" (.Values.scheduler.kubernetesVersion | default $tag) -}}
apiVersion: kubescheduler.config.k8s.io/{{ ternary "v1beta3" "v1" $isOld }}
kind: KubeSchedulerConfiguration
leaderElection:
  leaderElect: true
  resourceNamespace: {{ toYaml .Release.Namespace }}
  resourceName: csi-capacity-scheduler
profiles:
  - schedulerName: csi-capacity
    pluginConfig:
      - name: DefaultPreemption
        args:
          minCandidateNodesPercentage: 100
extenders:
  - urlPrefix: https://csi-capacity-gate.{{ .Release.Namespace }}.svc
    filterVerb: filter
    preemptVerb: preempt
    prioritizeVerb: prioritize
    weight: 1
    enableHTTPS: true
    {{- if include "gate.usesCertManager" . }}
    tlsConfig:
      caFile: /etc/csi-capacity/tls/ca.crt
    {{- else if include "gate.caBundle" . }}
    tlsConfig:
      caData: {{ include "gate.caBundle" . }}
    {{- end }}
    nodeCacheCapable: true
    ignorable: true
    httpTimeout: 400ms
{{- end }}

{{- if .Values.scheduler.image }}
{{- $config := include "scheduler.config" . }}
{{- $pod := dict "Values" .Values "selector" (include "scheduler.selector" .) "metadata" (include "scheduler.metadata" .) }}
{{- $_ := set $pod "annotations" (dict "checksum/config" (sha256sum $config)) }}
{{- $subjects := list (dict "kind" "ServiceAccount" "name" "csi-capacity-scheduler" "namespace" .Release.Namespace) }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- $pod.metadata | nindent 2 }}
{{- range $name, $role := dict "csi-capacity-scheduler" "system:kube-scheduler" "csi-capacity-scheduler-volumes" "system:volume-scheduler" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}
  labels:
    {{- $pod.selector | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $role }}
subjects: {{ toJson $subjects }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- $pod.metadata | nindent 2 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [csi-capacity-scheduler]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- $pod.metadata | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: csi-capacity-scheduler
subjects: {{ toJson $subjects }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- $pod.metadata | nindent 2 }}
data:
  config.yaml: |
    {{- $config | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- $pod.metadata | nindent 2 }}
spec:
  replicas: {{ .Values.scheduler.replicas }}
  selector:
    matchLabels:
      {{- $pod.selector | nindent 6 }}
  template:
    metadata:
      {{- include "gate.podMetadata" $pod | nindent 6 }}
    spec:
      serviceAccountName: csi-capacity-scheduler
      {{- include "gate.podSettings" $pod | trim | nindent 6 }}
      containers:
        - name: kube-scheduler
          image: {{ quote .Values.scheduler.image }}
          command: [kube-scheduler]
          args: [--config=/etc/kube-scheduler/config.yaml, --authentication-skip-lookup=true]
          ports:
            - { name: https, containerPort: 10259 }
          livenessProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            timeoutSeconds: 5
          resources: {{ toJson .Values.scheduler.resources }}
          volumeMounts:
            - { name: config, mountPath: /etc/kube-scheduler, readOnly: true }
            {{- if include "gate.usesCertManager" . }}
            - { name: tls, mountPath: /etc/csi-capacity/tls, readOnly: true }
            {{- end }}
          securityContext:
            runAsUser: 65532
            {{- include "gate.securityContext" . | nindent 12 }}
      volumes:
        - name: config
          configMap:
            name: csi-capacity-scheduler
        {{- if include "gate.usesCertManager" . }}
        - name: tls
          secret:
            secretName: {{ include "gate.tlsSecret" . }}
            items: [{ key: ca.crt, path: ca.crt }]
        {{- end }}
{{- include "gate.disruptionBudget" $pod }}
{{- end }}
