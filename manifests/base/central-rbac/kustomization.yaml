# The permissions that only central mode needs: to watch Nodes and CSINodes, and to read its own pod.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - rbac.yaml
