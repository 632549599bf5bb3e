{{- $isServed := .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/ValidatingAdmissionPolicy" }}
{{- $choice := toString .Values.admissionPolicy }}
{{- if or (eq $choice "true") (and (ne $choice "false") $isServed) }}
{{- $specs := .Files.Get "files/admission-policies.yaml" | fromYaml }}
{{- if not (or .Values.flags.autoscalePoolLabel .Values.flags.autoscaler) }}
{{- $specs = omit $specs "csi-capacity-gate-placeholders" "csi-capacity-gate-deletions" "csi-capacity-gate-priority-classes" }}
{{- end }}
{{- $settings := dict "writesCaBundle" (empty (include "gate.tlsSecret" .)) }}
{{- $_ := set $settings "placeholderImage" (.Values.flags.placeholderImage | default (include "gate.image" .)) }}
{{- range $name, $spec := $specs }}
{{- range $spec.variables }}
{{- if hasKey $settings .name }}
{{- $_ := set . "expression" (get $settings .name | toRawJson) }}
{{- end }}
{{- end }}
{{- range $kind, $body := dict "Policy" $spec "PolicyBinding" (dict "policyName" $name "validationActions" (list "Deny")) }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmission{{ $kind }}
metadata:
  name: {{ $name }}
  labels:
    {{- include "gate.selector" $ | nindent 4 }}
spec:
  {{- toYaml $body | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}
