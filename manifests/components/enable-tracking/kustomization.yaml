# Turns on storage capacity tracking, so that kube-scheduler uses the capacity objects. Add this component only after
# the sidecar has published them, because the scheduler treats a node without an object as full.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: patch.yaml
    target:
      kind: CSIDriver
