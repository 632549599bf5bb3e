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
        # The size of each PVC that has no volume while its pod cannot be scheduled. This needs kube-state-metrics.
        - record: persistentvolumeclaim:csi_capacity_waiting_bytes:max
          expr: |
            max by (namespace, persistentvolumeclaim) (kube_persistentvolumeclaim_resource_requests_storage_bytes)
            * on (namespace, persistentvolumeclaim) group_right
            group by (namespace, persistentvolumeclaim, storage_class) (
              label_replace(kube_persistentvolumeclaim_info{volumename=""}, "storage_class", "$1", "storageclass", "(.+)")
              and on (namespace, persistentvolumeclaim) (
                kube_pod_spec_volumes_persistentvolumeclaims_info
                and on (namespace, pod) kube_pod_status_unschedulable == 1
              )
            )
        # The first half finds a PVC that fits nowhere. The second finds one that fits only on nodes which its pod cannot
        # use, and works where Prometheus scrapes kube-scheduler.
        - alert: CSICapacityPodPending
          expr: |
            persistentvolumeclaim:csi_capacity_waiting_bytes:max
            > on (storage_class) group_left max by (storage_class) (csi_capacity_published_largest_volume_bytes)
            or (
              persistentvolumeclaim:csi_capacity_waiting_bytes:max
              > on (storage_class) group_left min by (storage_class) (csi_capacity_published_smallest_bytes)
              and on () max_over_time(scheduler_unschedulable_pods{plugin="VolumeBinding"}[5m]) > 0
            )
          for: 15m
          labels:
            severity: critical
          annotations:
            summary: A pod is Pending for lack of room.
            description: PVC {{ $labels.persistentvolumeclaim }} needs {{ $value | humanize1024 }}B of class {{ $labels.storage_class }}. Run kubectl csi-capacity explain pvc/{{ $labels.persistentvolumeclaim }} -n {{ $labels.namespace }}.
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
    # These rules read a week of samples, so they run less often.
    - name: csi-capacity-forecast
      interval: 4m
      rules:
        # Without --metrics-per-segment, each StorageClass has one series, for its fullest segment.
        - record: segment:csi_capacity_published_bytes:min
          expr: |
            min by (namespace, storage_class, segment) (csi_capacity_published_segment_bytes)
            or on (namespace, storage_class) min by (namespace, storage_class) (csi_capacity_published_smallest_bytes)
        # A segment that is full already needs no forecast, and the first day of a new one is too short for a trend.
        - alert: CSICapacityFillingUp
          expr: |
            segment:csi_capacity_published_bytes:min > 0
            and predict_linear(segment:csi_capacity_published_bytes:min[7d], 4 * 86400) < 0
            and segment:csi_capacity_published_bytes:min offset 1d
          for: 1h
          labels:
            severity: warning
          annotations:
            summary: A segment will be full within four days.
            description: '{{ or $labels.segment "The fullest segment" }} of class {{ $labels.storage_class }} has {{ $value | humanize1024 }}B left, and fills up at the rate of the last week. Run kubectl csi-capacity status -o wide.'
    # These alerts never fire in a cluster that has no placement gate.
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
