# Adds the sidecar container and the permissions that it needs in every mode. You do not have to list this component,
# because the deployment, statefulset and daemonset components include it.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - rbac.yaml
patches:
  - path: container.yaml
    target:
      kind: Deployment|StatefulSet|DaemonSet
      labelSelector: csi-capacity=sidecar
