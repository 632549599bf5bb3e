# In these paths, the index -1 means the last container, which is the sidecar.
- op: add
  path: /spec/template/spec/containers/-1/args
  value:
    - --capacity-controller-deployment-mode=local
    - --csi-address=/csi/csi.sock
    - --http-endpoint=:9810
    - --capacity-owner=node
- op: add
  path: /spec/template/spec/containers/-1/env/-
  value:
    name: NODE_NAME
    valueFrom:
      fieldRef:
        fieldPath: spec.nodeName
- op: replace
  path: /spec/template/spec/containers/-1/resources
  value:
    requests:
      cpu: 5m
      memory: 80Mi
    limits:
      memory: 160Mi
