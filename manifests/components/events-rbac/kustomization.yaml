# Lets the sidecar record Events on StorageClasses. Use it together with transformers/events-in-default, which moves
# the RoleBinding to the namespace `default`, where those Events are stored.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - rbac.yaml
