# The container, and the permissions of every mode. The component for each kind of workload includes this one.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - rbac.yaml
patches:
  - path: container.yaml
    target:
      kind: Deployment|StatefulSet|DaemonSet
      labelSelector: csi-capacity=sidecar
