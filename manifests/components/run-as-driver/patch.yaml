# The socket's owner needs no capability, so all of them stay dropped.
- op: replace
  path: /spec/template/spec/containers/-1/securityContext/runAsNonRoot
  value: false
- op: add
  path: /spec/template/spec/containers/-1/securityContext/runAsUser
  value: 0
