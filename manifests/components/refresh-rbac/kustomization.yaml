# Lets the sidecar refresh on events and reserve room. Without it, it only polls.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - rbac.yaml
