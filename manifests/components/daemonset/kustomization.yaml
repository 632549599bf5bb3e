# Adds the sidecar to a DaemonSet, in local mode. Each Node owns the capacity objects that are published for it.
# The workload needs the label `csi-capacity: sidecar` in its own file, and csi.sock in a volume named socket-dir. For
# any other workload, such as one from a chart, use `csi-capacity inject --component` instead.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - rbac.yaml
components:
  - ../sidecar
patches:
  - path: patch.yaml
    target:
      kind: DaemonSet
      labelSelector: csi-capacity=sidecar
