# For a driver that runs as root, and whose socket admits no one else. List it after the workload's component.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: patch.yaml
    target:
      kind: Deployment|StatefulSet|DaemonSet
      labelSelector: csi-capacity=sidecar
