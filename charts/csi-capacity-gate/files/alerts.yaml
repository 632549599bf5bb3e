- name: csi-capacity-gate
  rules:
    - alert: CSICapacityGateNotDeciding
      expr: count(up{job=~".*csi-capacity-gate"}) unless on () csi_capacity_gate_ready == 1
      for: 10m
      labels:
        severity: warning
      annotations:
        summary: The placement gate is not deciding.
        description: No replica of the gate is ready, so a pod with several volumes can get stuck, or has to wait if the failurePolicy is Fail. Run kubectl csi-capacity check, and read the gate's log.
    # With tracking off, the scheduler does not look at capacity either. A gate that is down reports nothing, so this
    # looks back a day for what its last leader reported.
    - alert: CSICapacityUnchecked
      expr: |
        last_over_time(max(csi_capacity_gate_untracked_classes and csi_capacity_gate_ready == 1)[1d:1m]) > 0
        unless on () csi_capacity_gate_ready == 1
      for: 2m
      labels:
        severity: critical
      annotations:
        summary: Nothing looks at capacity when pods are placed.
        description: No replica of the gate is ready, and a StorageClass relies on it because its CSIDriver has tracking off. Run kubectl csi-capacity check, and read the gate's log.
    # The scheduler retries a pod that the webhook has refused about every 10 s. A pod that the extender has turned away
    # is not retried, so it shows only as a waiting pod. Only the deciding replica knows when a pod has stopped waiting.
    - alert: CSICapacityGateKeepsRefusing
      expr: |
        sum(rate(csi_capacity_gate_decisions_total{outcome="refused"}[5m])) > 0.05
        or sum(csi_capacity_gate_waiting_pods and csi_capacity_gate_ready == 1) > 0
      for: 20m
      labels:
        severity: warning
      annotations:
        summary: A pod's volumes fit together on no node.
        description: The gate has kept pods waiting for 20 minutes. Run kubectl csi-capacity explain -A.
    - alert: CSICapacityGateSteppedAside
      expr: sum by (reason) (increase(csi_capacity_gate_stepped_aside_total[30m])) > 0
      labels:
        severity: warning
      annotations:
        summary: The gate has admitted a pod whose volumes do not fit.
        description: Waiting would have harmed other pods ({{ $labels.reason }}), and the pod may now be stuck with only some of its volumes. Run kubectl get events -A --field-selector reason=GateSteppedAside.
    # A call counts as failed if the gate could not judge it, or took most of the time that the scheduler allows.
    - alert: CSICapacityGateExtenderFailing
      expr: |
        (
          sum(rate(csi_capacity_gate_extender_requests_total{outcome=~"error|not_ready"}[10m]))
          + sum(rate(csi_capacity_gate_extender_duration_seconds_count[10m]))
          - sum(rate(csi_capacity_gate_extender_duration_seconds_bucket{le="0.25"}[10m]))
        ) / sum(rate(csi_capacity_gate_extender_requests_total[10m])) > 0.1
      for: 15m
      labels:
        severity: warning
      annotations:
        summary: The gate's extender fails or is slow.
        description: Over a tenth of the scheduler's calls fail or take more than 250 ms, and every other pod waits behind a slow call. Read the gate's log, and see whether it has enough CPU.
