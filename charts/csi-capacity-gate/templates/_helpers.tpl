{{/* A cluster has one gate, which finds its own objects by name. So no name depends on the release's. */}}

{{- define "gate.selector" -}}
app.kubernetes.io/name: csi-capacity-gate
csi-capacity: gate
{{- end }}

{{- define "gate.metadata" -}}
name: csi-capacity-gate
labels:
  {{- include "gate.selector" . | nindent 2 }}
{{- end }}

{{- define "gate.namespacedMetadata" -}}
namespace: {{ quote .Release.Namespace }}
{{ include "gate.metadata" . }}
{{- end }}

{{- define "gate.image" -}}
{{- $image := .Values.image }}
{{- $repository := required "set image.repository to the image of csi-capacity" $image.repository }}
{{- if $image.digest }}
{{- printf "%s@%s" $repository $image.digest }}
{{- else }}
{{- $tag := $image.tag }}
{{- /* A number in a values file is a float, which would be printed as 2.0261224e+07. */}}
{{- if has (kindOf $tag) (list "float64" "int64") }}
{{- $tag = toJson $tag }}
{{- end }}
{{- printf "%s:%v" $repository ($tag | default .Chart.AppVersion) }}
{{- end }}
{{- end }}

{{/* The next three are empty if the gate makes its own certificate. `tls` is absent after `helm upgrade --reuse-values`. */}}
{{- define "gate.usesCertManager" -}}
{{- if ((.Values.tls).certManager).enabled }}true{{ end }}
{{- end }}

{{- define "gate.tlsSecret" -}}
{{- ternary "csi-capacity-gate-tls" ((.Values.tls).secretName | default "") (not (empty (include "gate.usesCertManager" .))) }}
{{- end }}

{{/* It takes only the certificates, so that a private key beside them goes nowhere. */}}
{{- define "gate.caBundle" -}}
{{- $text := (.Values.tls).caBundle | default "" | replace "\r" "" }}
{{- with regexFindAll "-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----" $text -1 }}
{{- join "\n" . | printf "%s\n" | b64enc }}
{{- end }}
{{- end }}

{{/* Turns each value of a map into a flag, so that driverLag becomes --driver-lag. */}}
{{- define "gate.flags" -}}
{{- range $name, $value := . }}
{{- $flag := printf "--%s" (kebabcase $name) }}
{{- if kindIs "bool" $value }}
{{- if $value }}
- {{ $flag }}
{{- end }}
{{- else if kindIs "slice" $value }}
- {{ printf "%s=%s" $flag (join "," $value) | quote }}
{{- else if kindIs "string" $value }}
- {{ printf "%s=%s" $flag $value | quote }}
{{- else if not (kindIs "invalid" $value) }}
- {{ printf "%s=%d" $flag (int64 $value) }}
{{- end }}
{{- end }}
{{- end }}

{{/* The next three take a dict with the chart's `Values`, and a Deployment's `selector`, `metadata` and pod `annotations`. */}}
{{- define "gate.podMetadata" -}}
labels:
  {{- merge (fromYaml .selector) (.Values.podLabels | default dict) | toYaml | nindent 2 }}
{{- with merge (dict) (.annotations | default dict) (.Values.podAnnotations | default dict) }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- define "gate.podSettings" -}}
{{- range $key, $value := pick .Values "priorityClassName" "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
{{- if $value }}
{{ $key }}: {{ toJson $value }}
{{- end }}
{{- end }}
topologySpreadConstraints:
  {{- range .Values.spread.topologyKeys }}
  - maxSkew: 1
    topologyKey: {{ quote . }}
    whenUnsatisfiable: {{ $.Values.spread.whenUnsatisfiable }}
    labelSelector:
      matchLabels:
        {{- $.selector | nindent 8 }}
  {{- end }}
{{- end }}

{{- define "gate.disruptionBudget" -}}
{{- if .Values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- .metadata | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- .selector | nindent 6 }}
{{- end }}
{{- end }}

{{- define "gate.securityContext" -}}
runAsNonRoot: true
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities:
  drop: [ALL]
seccompProfile:
  type: RuntimeDefault
{{- end }}
