# The gate adds matchConditions, and caBundle for its own certificate. They are left out, so that an upgrade does not touch them.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "gate.metadata" . | nindent 2 }}
  {{- if include "gate.usesCertManager" . }}
  annotations:
    cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/csi-capacity-gate
  {{- end }}
webhooks:
  - name: placement.gate.csi-capacity
    admissionReviewVersions: [v1]
    clientConfig:
      service:
        name: csi-capacity-gate
        namespace: {{ quote .Release.Namespace }}
        path: /validate
        port: 443
      {{- with include "gate.caBundle" . }}
      caBundle: {{ . }}
      {{- end }}
    rules:
      - apiGroups: ['']
        apiVersions: [v1]
        operations: [UPDATE]
        resources: [persistentvolumeclaims]
        scope: Namespaced
    failurePolicy: {{ .Values.failurePolicy | default "Ignore" }}
    sideEffects: NoneOnDryRun
    timeoutSeconds: 5
