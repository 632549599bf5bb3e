{{- $flags := .Values.flags }}
{{- if $flags.autoscalePoolLabel }}
{{- if $flags.reportOnly }}
{{- fail "flags.autoscalePoolLabel cannot be used with flags.reportOnly, which changes nothing" }}
{{- end }}
{{- if eq .Release.Namespace "kube-system" }}
{{- fail "flags.autoscalePoolLabel lets the gate create pods in its namespace, so install it in one of its own, not in kube-system" }}
{{- end }}
# The gate keeps its orders here. This owns the placeholders, so they go when the chart is uninstalled.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "gate.namespacedMetadata" . | nindent 2 }}
{{- else if or $flags.maxPlaceholders $flags.placeholderImage }}
{{- fail "the flags for placeholders have no effect without flags.autoscalePoolLabel" }}
{{- end }}
