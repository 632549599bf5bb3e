# Adds the sidecar to a StatefulSet, in central mode. It has no leader election, so use it with one replica only.
# The workload needs the label `csi-capacity: sidecar` in its own file, and csi.sock in a volume named socket-dir. For
# any other workload, such as one from a chart, use `csi-capacity inject --component` instead.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - ../../base/central-rbac
components:
  - ../sidecar
patches:
  - path: patch.yaml
    target:
      kind: StatefulSet
      labelSelector: csi-capacity=sidecar
