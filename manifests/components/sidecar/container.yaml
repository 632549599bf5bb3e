# This is a JSON patch so that the sidecar is added as the last container. A strategic merge patch would put it first,
# and kubectl would then use it as the pod's default container instead of the driver.
- op: add
  path: /spec/template/metadata/labels/csi-capacity
  value: sidecar
- op: add
  path: /spec/template/spec/containers/-
  value:
    name: csi-capacity
    image: csi-capacity:0.3.0
    env:
      - name: POD_NAME
        valueFrom:
          fieldRef:
            fieldPath: metadata.name
      - name: POD_NAMESPACE
        valueFrom:
          fieldRef:
            fieldPath: metadata.namespace
    ports:
      - name: capacity-http
        containerPort: 9810
    livenessProbe:
      httpGet:
        path: /healthz
        port: capacity-http
      timeoutSeconds: 5
      failureThreshold: 6
    readinessProbe:
      httpGet:
        path: /readyz
        port: capacity-http
      timeoutSeconds: 5
    resources:
      requests:
        cpu: 50m
        memory: 128Mi
      limits:
        memory: 256Mi
    # There is no runAsUser here, so that OpenShift can assign a user ID.
    securityContext:
      runAsNonRoot: true
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
      seccompProfile:
        type: RuntimeDefault
    volumeMounts:
      - name: socket-dir
        mountPath: /csi
        readOnly: true
