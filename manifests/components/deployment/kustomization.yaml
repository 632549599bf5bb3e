# Adds the sidecar to a Deployment, in central mode with leader election. It does not change the number of replicas.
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
