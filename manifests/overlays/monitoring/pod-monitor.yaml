apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: csi-capacity
spec:
  selector:
    matchLabels:
      csi-capacity: sidecar
  podMetricsEndpoints:
    - port: capacity-http
      path: /metrics
