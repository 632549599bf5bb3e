apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  # The alerts expect the name to end in csi-capacity, because it becomes the label `job`.
  name: csi-capacity
spec:
  # The port's name alone picks the sidecars out of the namespace's pods, because inject adds no label to a pod.
  selector: {}
  podMetricsEndpoints:
    - port: capacity-http
      path: /metrics
      # These add the label `workload`: the name of the pod's DaemonSet, StatefulSet or Deployment.
      relabelings:
        - sourceLabels: [__meta_kubernetes_pod_controller_name]
          targetLabel: workload
        - sourceLabels: [__meta_kubernetes_pod_controller_kind, __meta_kubernetes_pod_controller_name]
          regex: ReplicaSet;(.+)-[^-]+
          targetLabel: workload
