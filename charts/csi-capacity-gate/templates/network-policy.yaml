{{- if .Values.networkPolicy.enabled }}
{{- if not .Values.networkPolicy.webhookFrom }}
{{- fail "set networkPolicy.webhookFrom to the API server's addresses, or it cannot call the gate" }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "gate.namespacedMetadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "gate.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: webhook }]
      from:
        # The replicas call each other, and the second scheduler calls them.
        - podSelector:
            matchExpressions:
              - { key: app.kubernetes.io/name, operator: In, values: [csi-capacity-gate, csi-capacity-scheduler] }
        {{- toYaml .Values.networkPolicy.webhookFrom | nindent 8 }}
    - ports: [{ port: gate-http }]
      {{- with .Values.networkPolicy.metricsFrom }}
      from: {{ toJson . }}
      {{- end }}
{{- end }}
