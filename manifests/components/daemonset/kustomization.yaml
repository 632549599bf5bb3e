# Local mode in a DaemonSet, with each Node as the owner of its objects.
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
