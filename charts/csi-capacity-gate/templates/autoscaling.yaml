{{- $flags := .Values.flags }}
{{- $isKarpenter := eq (toString $flags.autoscaler) "karpenter" }}
{{- if or $flags.autoscalePoolLabel $isKarpenter }}
{{- $name := ternary "flags.autoscaler" "flags.autoscalePoolLabel" $isKarpenter }}
{{- if and $isKarpenter $flags.autoscalePoolLabel (ne (toString $flags.autoscalePoolLabel) "node.kubernetes.io/instance-type") }}
{{- fail "with Karpenter a pool is an instance type, so leave out flags.autoscalePoolLabel" }}
{{- end }}
{{- if $flags.reportOnly }}
{{- fail (printf "%s cannot be used with flags.reportOnly, which changes nothing" $name) }}
{{- end }}
{{- if eq .Release.Namespace "kube-system" }}
{{- fail (printf "%s lets the gate create pods in its namespace, so install it in one of its own, not in kube-system" $name) }}
{{- end }}
# The gate keeps its orders here. This owns the placeholders, so they go when the chart is uninstalled.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "gate.namespacedMetadata" . | nindent 2 }}
{{- else if $flags.autoscaler }}
{{- fail "the cluster autoscaler needs flags.autoscalePoolLabel" }}
{{- else if or $flags.maxPlaceholders $flags.placeholderImage }}
{{- fail "the flags for placeholders have no effect without flags.autoscalePoolLabel or flags.autoscaler" }}
{{- end }}
