{{- define "gate.monitoringMetadata" -}}
name: csi-capacity-gate
namespace: {{ quote .Release.Namespace }}
labels: {{ merge (include "gate.selector" . | fromYaml) (.Values.monitoring.labels | default dict) | toJson }}
{{- end }}

{{- if .Values.monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "gate.monitoringMetadata" . | nindent 2 }}
spec:
  selector:
    matchLabels:
      csi-capacity: gate
  podMetricsEndpoints:
    - { port: gate-http, path: /metrics }
{{- if .Values.provisioners }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  # The alerts for publishers select a job whose name ends in csi-capacity.
  name: sizes-csi-capacity
  namespace: {{ quote .Release.Namespace }}
  labels: {{ merge (dict "csi-capacity" "sizes") (.Values.monitoring.labels | default dict) | toJson }}
spec:
  selector:
    matchLabels:
      csi-capacity: sizes
  podMetricsEndpoints:
    - port: capacity-http
      path: /metrics
      relabelings:
        - { sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_name], targetLabel: workload }
{{- end }}
{{- end }}

{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "gate.monitoringMetadata" . | nindent 2 }}
spec:
  groups:
    {{- .Files.Get "files/alerts.yaml" | nindent 4 }}
{{- end }}

{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: csi-capacity-gate-dashboard
  namespace: {{ quote .Release.Namespace }}
  labels: {{ merge (dict "grafana_dashboard" "1") (.Values.monitoring.labels | default dict) | toJson }}
data:
  csi-capacity-gate.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
