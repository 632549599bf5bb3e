# What your driver already has. The overlays use it as a stand-in.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - driver.yaml
