apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: csi-capacity
spec:
  groups:
    - name: csi-capacity
      rules:
        # The limit must stay well above --capacity-poll-interval.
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
        # Set the limit to the size of your usual volume.
        - alert: CSICapacityNearlyExhausted
          expr: max by (namespace, storage_class) (csi_capacity_largest_bytes) < 10 * 2^30
          for: 15m
          labels:
            severity: warning
          annotations:
            summary: A class is nearly out of room.
            description: No segment of class {{ $labels.storage_class }} has 10Gi left. Run kubectl csi-capacity status.
        - alert: CSICapacityNotPublishing
          expr: max by (namespace, job) (csi_capacity_leader) == 0
          for: 5m
          labels:
            severity: critical
          annotations:
            summary: No replica publishes capacity.
            description: Every csi-capacity in namespace {{ $labels.namespace }} is waiting for its driver, the API server or the lease. Its log says which.
        # In local mode, the other nodes' copies would hide this from the alert above.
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
