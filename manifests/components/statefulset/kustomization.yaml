# Adds the sidecar to a StatefulSet, in central mode. It has no leader election, so use it with one replica only.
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
