# In these paths, the index -1 means the last container, which is the sidecar.
- op: add
  path: /spec/template/spec/containers/-1/args
  value:
    - --capacity-controller-deployment-mode=central
    - --csi-address=/csi/csi.sock
    - --http-endpoint=:9810
    - --capacity-ownerref-level=2
    - --leader-election
- op: replace
  path: /spec/template/spec/containers/-1/livenessProbe/httpGet/path
  value: /healthz/leader-election
