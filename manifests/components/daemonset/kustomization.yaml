# Adds the sidecar to a DaemonSet, in local mode. Each Node owns the capacity objects that are published for it.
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
