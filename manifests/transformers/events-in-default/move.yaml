apiVersion: builtin
kind: ReplacementTransformer
metadata:
  name: remember-the-namespace
replacements:
  - source:
      kind: RoleBinding
      name: csi-capacity-events
      fieldPath: metadata.namespace
    targets:
      # The ServiceAccount stays in the driver's namespace, so the subject has to name that namespace.
      - select:
          kind: RoleBinding
          name: csi-capacity-events
        fieldPaths: [subjects.0.namespace]
        options:
          create: true
      # This appends the driver's namespace to the RoleBinding's name, because other drivers have theirs in `default`
      # too.
      - select:
          kind: RoleBinding
          name: csi-capacity-events
        fieldPaths: [metadata.name]
        options:
          delimiter: ':'
          index: 1
---
apiVersion: builtin
kind: PatchTransformer
metadata:
  name: move-to-default
target:
  kind: RoleBinding
  labelSelector: app.kubernetes.io/name=csi-capacity,app.kubernetes.io/component=events
patch: |
  - { op: add, path: /metadata/namespace, value: default }
