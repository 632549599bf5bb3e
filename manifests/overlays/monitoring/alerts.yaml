apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: csi-capacity
spec:
  groups:
    - name: csi-capacity
      rules:
        # Keep the limit of 600 seconds well above --capacity-poll-interval.
        - alert: CSICapacityStale
          expr: max by (namespace, storage_class) (csi_capacity_oldest_reading_age_seconds) > 600
          for: 5m
          labels:
            severity: warning
          annotations:
            summary: The scheduler works from an old capacity.
            description: The driver has not answered for a segment of class {{ $labels.storage_class }} for over 10 minutes. Look for GetCapacity in the log of csi-capacity.
        - alert: CSICapacityObjectsMissing
          expr: (csistoragecapacities_desired_goal - csistoragecapacities_desired_current > 0) and csi_capacity_leader == 1
          for: 10m
          labels:
            severity: critical
          annotations:
            summary: The scheduler sees no room where nothing is published.
            description: Pod {{ $labels.pod }} lacks {{ $value }} capacity objects. Run kubectl csi-capacity check.
        # Change both limits from 10Gi to the size of your usual volume.
        - alert: CSICapacityNearlyExhausted
          expr: |
            max by (namespace, storage_class) (csi_capacity_published_largest_bytes) < 10 * 2^30
            or max by (namespace, storage_class) (csi_capacity_published_largest_volume_bytes) < 10 * 2^30
          for: 15m
          labels:
            severity: warning
          annotations:
            summary: A class is nearly out of room.
            description: No segment of class {{ $labels.storage_class }} has room for a volume of 10Gi, after headroom and reservations. Run kubectl csi-capacity status -o wide.
        # The first half of the expression finds a driver that has no leader. A sidecar that is down, or has never
        # reached its driver, does not report the driver's name. So the second half finds a workload in which all
        # sidecars are in that state.
        - alert: CSICapacityNotPublishing
          expr: |
            (
              count by (namespace, driver_name) (csi_capacity_driver_connected{driver_name!=""})
              unless on (namespace, driver_name)
              (csi_capacity_driver_connected and ignoring (driver_name) csi_capacity_leader == 1)
            ) or (
              count by (namespace, workload) (up{job=~".*csi-capacity"})
              unless on (namespace, workload) csi_capacity_driver_connected{driver_name!=""}
            )
          for: 5m
          labels:
            severity: critical
          annotations:
            summary: No replica publishes capacity.
            description: Every csi-capacity of {{ or $labels.driver_name $labels.workload "a driver" }} in namespace {{ $labels.namespace }} is down, or is waiting for its driver, the API server or the Lease. Its log says which.
        # The next three alerts are each about a single sidecar. In local mode, the alert above stays quiet as long as
        # the sidecar of any other node works.
        # A container in a crash loop still answers some scrapes, so this alert uses an average.
        - alert: CSICapacitySidecarDown
          expr: avg_over_time(up{job=~".*csi-capacity"}[5m]) < 0.5 and up
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: A sidecar is down.
            description: The container csi-capacity of pod {{ $labels.pod }} does not answer. In local mode, nothing updates its node's capacity. Run kubectl describe pod, and read the container's last log.
        - alert: CSICapacitySidecarStuck
          expr: csi_capacity_driver_connected == 1 unless ignoring (driver_name) csistoragecapacities_desired_goal
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: A sidecar cannot finish its start.
            description: Pod {{ $labels.pod }} has reached its driver, but is still waiting for the API server. Its log names the request that fails.
        - alert: CSICapacityDriverAway
          expr: csi_capacity_driver_connected == 0
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: A sidecar cannot reach its driver.
            description: Pod {{ $labels.pod }} has no connection to its driver. Its log says why.
        - alert: CSICapacityAbsent
          expr: absent(csi_capacity_build_info)
          for: 10m
          labels:
            severity: warning
          annotations:
            summary: No csi-capacity is being scraped.
            description: The other alerts cannot fire. Check the pods and the PodMonitor.
    # These alerts never fire in a cluster that has no placement gate.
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
