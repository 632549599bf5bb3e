# Lets the sidecar watch PVs, PVCs and snapshots, so that it can update its numbers as soon as they change, and
# reserve space for new PVCs. Without this component, the sidecar only polls the driver.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - rbac.yaml
