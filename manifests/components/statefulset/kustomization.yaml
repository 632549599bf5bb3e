# Central mode in a StatefulSet with one replica.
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
