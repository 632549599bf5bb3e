# Moves the RoleBinding of components/events-rbac to the namespace `default`, where Kubernetes stores the Events of a
# StorageClass. A kustomization's `namespace:` overrides the namespace of every RoleBinding, but its transformers run
# afterwards. So list this transformer in the outermost kustomization that sets a namespace.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - move.yaml
