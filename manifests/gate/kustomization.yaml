# The placement gate. Set `namespace` and `images` in your own kustomization.
# Do not give it a name prefix or suffix: the gate finds its webhook configuration and its Lease by their names.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - gate.yaml
