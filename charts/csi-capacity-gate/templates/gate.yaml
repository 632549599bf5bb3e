{{- if eq (int .Values.ports.http) (int .Values.ports.webhook) }}
{{- fail "ports.http must differ from ports.webhook" }}
{{- end }}
{{- $pod := dict "Values" .Values "selector" (include "gate.selector" .) "metadata" (include "gate.namespacedMetadata" .) -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "gate.namespacedMetadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels:
      {{- $pod.selector | nindent 6 }}
  template:
    metadata:
      {{- include "gate.podMetadata" $pod | nindent 6 }}
    spec:
      serviceAccountName: csi-capacity-gate
      {{- include "gate.podSettings" $pod | trim | nindent 6 }}
      containers:
        - name: gate
          image: {{ include "gate.image" . | quote }}
          {{- with .Values.image.pullPolicy }}
          imagePullPolicy: {{ . }}
          {{- end }}
          args:
            - gate
            - --listen=:{{ .Values.ports.webhook }}
            - --http-endpoint=:{{ .Values.ports.http }}
            {{- if include "gate.tlsSecret" . }}
            - --tls-cert-dir=/etc/csi-capacity/tls
            {{- end }}
            {{- with include "gate.flags" .Values.flags | trim }}
            {{- . | nindent 12 }}
            {{- end }}
            {{- if or .Values.flags.autoscalePoolLabel .Values.flags.autoscaler }}
            {{- if not .Values.flags.placeholderImage }}
            - {{ printf "--placeholder-image=%s" (include "gate.image" .) | quote }}
            {{- end }}
            {{- range .Values.imagePullSecrets }}
            - {{ printf "--placeholder-pull-secret=%s" .name | quote }}
            {{- end }}
            {{- end }}
          env:
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: { apiVersion: v1, fieldPath: metadata.namespace }
            - name: POD_IP
              valueFrom:
                fieldRef: { apiVersion: v1, fieldPath: status.podIP }
          ports:
            - { name: webhook, containerPort: {{ .Values.ports.webhook }} }
            - { name: gate-http, containerPort: {{ .Values.ports.http }} }
          livenessProbe:
            httpGet: { path: /healthz, port: gate-http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: gate-http }
            timeoutSeconds: 2
            periodSeconds: 1
            failureThreshold: 2
          resources: {{ toJson .Values.resources }}
          securityContext:
            {{- include "gate.securityContext" . | nindent 12 }}
      {{- with include "gate.tlsSecret" . }}
          volumeMounts:
            - { name: tls, mountPath: /etc/csi-capacity/tls, readOnly: true }
      volumes:
        - name: tls
          secret:
            secretName: {{ quote . }}
      {{- end }}
{{- include "gate.disruptionBudget" $pod }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "gate.namespacedMetadata" . | nindent 2 }}
spec:
  {{- with .Values.service.clusterIP }}
  clusterIP: {{ quote . }}
  {{- end }}
  selector:
    {{- $pod.selector | nindent 4 }}
  ports:
    - { name: webhook, port: 443, targetPort: webhook }
