# Has the scheduler use the objects. Add it only once they are published: until then, no node would have room.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: patch.yaml
    target:
      kind: CSIDriver
