# Adds the sidecar to a Deployment, in central mode with leader election. It does not change the number of replicas.
# The workload needs the label `csi-capacity: sidecar` in its own file, and csi.sock in a volume named socket-dir. For
# any other workload, such as one from a chart, use `csi-capacity inject --component` instead.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - ../../base/central-rbac
  - rbac.yaml
components:
  - ../sidecar
patches:
  - path: patch.yaml
    target:
      kind: Deployment
      labelSelector: csi-capacity=sidecar
