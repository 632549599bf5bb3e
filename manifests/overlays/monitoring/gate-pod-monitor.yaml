apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  # This name becomes part of the label `job`. Keep csi-capacity-gate at its end, because an alert selects by that.
  name: csi-capacity-gate
spec:
  # One gate serves the whole cluster, so it is usually not in the driver's namespace.
  namespaceSelector:
    any: true
  selector:
    matchLabels:
      csi-capacity: gate
  podMetricsEndpoints:
    - port: gate-http
      path: /metrics
