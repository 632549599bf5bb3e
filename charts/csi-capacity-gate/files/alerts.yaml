- name: csi-capacity-gate
  rules:
    - alert: CSICapacityGateNotDeciding
      expr: count(up{job=~".*csi-capacity-gate"}) unless on () csi_capacity_gate_ready == 1
      for: 10m
      labels:
        severity: warning
      annotations:
        summary: Pods are being placed without the placement gate.
        description: No copy of the gate is ready, so a pod with several volumes can get stuck. Run kubectl csi-capacity check, and read the gate's log.
    # The scheduler retries a refused pod about every 10 s, so a steady rate of refusals means that some pod is
    # not getting placed.
    - alert: CSICapacityGateKeepsRefusing
      expr: sum(rate(csi_capacity_gate_decisions_total{outcome="refused"}[5m])) > 0.05
      for: 20m
      labels:
        severity: warning
      annotations:
        summary: A pod's volumes fit together on no node.
        description: The gate has been refusing nodes for 20 minutes, and the cluster autoscaler does not act on such a pod. Run kubectl csi-capacity explain -A.
