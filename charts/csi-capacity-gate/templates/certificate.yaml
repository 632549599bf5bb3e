{{- $tls := .Values.tls | default dict }}
{{- if include "gate.usesCertManager" . }}
{{- if or $tls.secretName $tls.caBundle }}
{{- fail "tls.certManager makes its own Secret, so leave out tls.secretName and tls.caBundle" }}
{{- end }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "gate.namespacedMetadata" . | nindent 2 }}
spec:
  secretName: {{ include "gate.tlsSecret" . }}
  dnsNames: [csi-capacity-gate.{{ .Release.Namespace }}.svc]
  usages: [digital signature, key encipherment, server auth]
  issuerRef: {{ $tls.certManager.issuerRef | default (dict "name" "csi-capacity-gate-ca") | toJson }}
{{- if not $tls.certManager.issuerRef }}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: csi-capacity-gate-self-signed
  namespace: {{ quote .Release.Namespace }}
spec:
  selfSigned: {}
---
# A scheduler reads the authority only when it starts, so the authority must outlast many serving certificates.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: csi-capacity-gate-ca
  namespace: {{ quote .Release.Namespace }}
spec:
  isCA: true
  commonName: csi-capacity-gate-ca
  secretName: csi-capacity-gate-ca
  duration: 87600h
  privateKey: { rotationPolicy: Never }
  issuerRef: { name: csi-capacity-gate-self-signed }
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: csi-capacity-gate-ca
  namespace: {{ quote .Release.Namespace }}
spec:
  ca: { secretName: csi-capacity-gate-ca }
{{- end }}
{{- else if and $tls.secretName (not (include "gate.caBundle" .)) }}
{{- fail "tls.secretName needs the certificate's authority in tls.caBundle, in PEM and not in base64" }}
{{- else if and $tls.caBundle (not $tls.secretName) }}
{{- fail "tls.caBundle has no effect without tls.secretName" }}
{{- end }}
