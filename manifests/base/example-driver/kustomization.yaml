# A placeholder ServiceAccount and CSIDriver for the example overlays. A real driver has its own.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - driver.yaml
