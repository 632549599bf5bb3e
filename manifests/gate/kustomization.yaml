# Installs the placement gate. Set `namespace` and `images` in your own kustomization.
# Do not use namePrefix or nameSuffix, because the gate finds its webhook configuration and its Lease by name.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - gate.yaml
