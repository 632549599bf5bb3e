# Runs the sidecar as root, for a driver whose socket only root can open.
# List this component after the deployment, statefulset or daemonset component.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: patch.yaml
    target:
      kind: Deployment|StatefulSet|DaemonSet
      labelSelector: csi-capacity=sidecar
