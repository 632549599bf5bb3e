# The user that owns the socket needs no Linux capability to open it, so all capabilities stay dropped.
- op: replace
  path: /spec/template/spec/containers/-1/securityContext/runAsNonRoot
  value: false
- op: add
  path: /spec/template/spec/containers/-1/securityContext/runAsUser
  value: 0
