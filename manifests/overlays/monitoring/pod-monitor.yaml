apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  # This name becomes part of the label `job`. Keep csi-capacity at its end, because the alerts select by that.
  name: csi-capacity
spec:
  # `inject` adds no label to a pod, so this selects all pods of the namespace. Only those that have a port named
  # capacity-http are scraped.
  selector: {}
  podMetricsEndpoints:
    - port: capacity-http
      path: /metrics
      # These rules add the label `workload`, which is the name of the pod's DaemonSet, StatefulSet or Deployment.
      relabelings:
        - sourceLabels: [__meta_kubernetes_pod_controller_name]
          targetLabel: workload
        - sourceLabels: [__meta_kubernetes_pod_controller_kind, __meta_kubernetes_pod_controller_name]
          regex: ReplicaSet;(.+)-[^-]+
          targetLabel: workload
