apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  # The gate's alert expects the name to end in csi-capacity-gate, because it becomes the label `job`.
  name: csi-capacity-gate
spec:
  # There is one gate for the cluster, so it is seldom in the driver's namespace.
  namespaceSelector:
    any: true
  selector:
    matchLabels:
      csi-capacity: gate
  podMetricsEndpoints:
    - port: gate-http
      path: /metrics
