# The gate adds caBundle and matchConditions. They are left out here, so that an upgrade does not touch them.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "gate.metadata" . | nindent 2 }}
webhooks:
  - name: placement.gate.csi-capacity
    admissionReviewVersions: [v1]
    clientConfig:
      service:
        name: csi-capacity-gate
        namespace: {{ quote .Release.Namespace }}
        path: /validate
        port: 443
    rules:
      - apiGroups: ['']
        apiVersions: [v1]
        operations: [UPDATE]
        resources: [persistentvolumeclaims]
        scope: Namespaced
    failurePolicy: Ignore
    sideEffects: NoneOnDryRun
    timeoutSeconds: 5
