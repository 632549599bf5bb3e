# scripts/chart-policies.js writes this file.
csi-capacity-gate-webhook:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [admissionregistration.k8s.io]
        apiVersions: ['*']
        resources: [validatingwebhookconfigurations]
        operations: [UPDATE]
  matchConditions:
    - name: is-the-gate
      expression: request.userInfo.username.matches('^system:serviceaccount:[^:]+:csi-capacity-gate$')
  variables:
    - name: now
      expression: dyn(object)
    - name: before
      expression: dyn(oldObject)
    - name: writesCaBundle
      expression: 'true'
  validations:
    - expression: |-
        variables.now.metadata.all(k, k in ['annotations', 'generation', 'managedFields'] || k in variables.before.metadata && variables.now.metadata[k] == variables.before.metadata[k]) &&
        variables.before.metadata.all(k, k in ['annotations', 'generation', 'managedFields'] || k in variables.now.metadata) &&
        variables.now.metadata.?annotations.orValue({}).all(k, k.startsWith('csi-capacity/gate-') || k in variables.before.metadata.?annotations.orValue({}) && variables.now.metadata.?annotations.orValue({})[k] == variables.before.metadata.?annotations.orValue({})[k]) &&
        variables.before.metadata.?annotations.orValue({}).all(k, k.startsWith('csi-capacity/gate-') || k in variables.now.metadata.?annotations.orValue({}))
      message: The gate may change no metadata but the annotations csi-capacity/gate-*.
      reason: Forbidden
    - expression: |-
        size(object.webhooks) == size(oldObject.webhooks) &&
        (size(object.webhooks) == 1 || object.webhooks == oldObject.webhooks) &&
        variables.now.webhooks[0].all(k, k in ['clientConfig', 'matchConditions'] || k in variables.before.webhooks[0] && variables.now.webhooks[0][k] == variables.before.webhooks[0][k]) &&
        variables.before.webhooks[0].all(k, k in ['clientConfig', 'matchConditions'] || k in variables.now.webhooks[0]) &&
        object.webhooks[0].?matchConditions.orValue([]).filter(c, !(c.name == 'selects-a-node')) == oldObject.webhooks[0].?matchConditions.orValue([]).filter(c, !(c.name == 'selects-a-node')) &&
        size(object.webhooks[0].?matchConditions.orValue([])) >= size(oldObject.webhooks[0].?matchConditions.orValue([])) &&
        variables.now.webhooks[0].clientConfig.all(k, k == 'caBundle' && variables.writesCaBundle || k in variables.before.webhooks[0].clientConfig && variables.now.webhooks[0].clientConfig[k] == variables.before.webhooks[0].clientConfig[k]) &&
        variables.before.webhooks[0].clientConfig.all(k, k == 'caBundle' && variables.writesCaBundle || k in variables.now.webhooks[0].clientConfig)
      message: The gate may write only its own match condition to its webhook, and caBundle for a certificate of its own.
      reason: Forbidden
csi-capacity-gate-pod-status:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: ['']
        apiVersions: ['*']
        resources: [pods/status]
        operations: [UPDATE]
  matchConditions:
    - name: is-the-gate
      expression: request.userInfo.username.matches('^system:serviceaccount:[^:]+:csi-capacity-gate$')
  variables:
    - name: now
      expression: dyn(object)
    - name: before
      expression: dyn(oldObject)
  validations:
    - expression: |-
        variables.now.metadata.all(k, k in ['annotations', 'generation', 'managedFields'] || k in variables.before.metadata && variables.now.metadata[k] == variables.before.metadata[k]) &&
        variables.before.metadata.all(k, k in ['annotations', 'generation', 'managedFields'] || k in variables.now.metadata) &&
        variables.now.metadata.?annotations.orValue({}).all(k, k.startsWith('csi-capacity/') || k in variables.before.metadata.?annotations.orValue({}) && variables.now.metadata.?annotations.orValue({})[k] == variables.before.metadata.?annotations.orValue({})[k]) &&
        variables.before.metadata.?annotations.orValue({}).all(k, k.startsWith('csi-capacity/') || k in variables.now.metadata.?annotations.orValue({}))
      message: The gate may change no metadata but the annotations csi-capacity/*.
      reason: Forbidden
    - expression: |-
        variables.now.status.all(k, k in ['nominatedNodeName'] || k in variables.before.status && variables.now.status[k] == variables.before.status[k]) &&
        variables.before.status.all(k, k in ['nominatedNodeName'] || k in variables.now.status)
      message: The gate may change nothing of a pod's status but nominatedNodeName.
      reason: Forbidden
csi-capacity-gate-names:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [coordination.k8s.io]
        apiVersions: ['*']
        resources: [leases]
        operations: [CREATE]
      - apiGroups: ['']
        apiVersions: ['*']
        resources: [configmaps]
        operations: [CREATE]
  matchConditions:
    - name: is-the-gate
      expression: request.userInfo.username.matches('^system:serviceaccount:[^:]+:csi-capacity-gate$')
  validations:
    - expression: object.metadata.name == 'csi-capacity-gate'
      message: The gate may only create a Lease or a ConfigMap named csi-capacity-gate.
      reason: Forbidden
csi-capacity-gate-placeholders:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: ['']
        apiVersions: ['*']
        resources: [pods]
        operations: [CREATE]
  matchConditions:
    - name: is-the-gate
      expression: request.userInfo.username.matches('^system:serviceaccount:[^:]+:csi-capacity-gate$')
  variables:
    - name: container
      expression: dyn(object.spec.containers[0])
    - name: placeholderImage
      expression: '"csi-capacity"'
  validations:
    - expression: |-
        object.metadata.name.startsWith('csi-capacity-placeholder-') &&
        object.metadata.?labels['csi-capacity'].orValue('') == 'placeholder'
      message: The gate may create no pods but placeholders.
      reason: Forbidden
    - expression: |-
        dyn(object.spec).all(k, k in ['activeDeadlineSeconds', 'affinity', 'automountServiceAccountToken', 'containers', 'dnsPolicy', 'enableServiceLinks', 'imagePullSecrets', 'nodeSelector', 'preemptionPolicy', 'priority', 'priorityClassName', 'restartPolicy', 'schedulerName', 'securityContext', 'serviceAccount', 'serviceAccountName', 'terminationGracePeriodSeconds', 'tolerations']) &&
        size(object.spec.containers) == 1 &&
        !object.spec.?automountServiceAccountToken.orValue(true) &&
        object.spec.?serviceAccountName.orValue('default') == 'default'
      message: A placeholder has one container, and no volume, token or access to its node.
      reason: Forbidden
    - expression: |-
        variables.container.all(k, k in ['args', 'image', 'imagePullPolicy', 'name', 'resources', 'securityContext', 'terminationMessagePath', 'terminationMessagePolicy']) &&
        variables.container.image == variables.placeholderImage &&
        variables.container.args in [['--version'], ['gate', 'placeholder']]
      message: A placeholder runs only the image that the gate was installed with, and has no other command or environment.
      reason: Forbidden
    - expression: |-
        variables.container.securityContext.all(k, k in ['allowPrivilegeEscalation', 'capabilities', 'readOnlyRootFilesystem', 'runAsNonRoot', 'runAsUser', 'seccompProfile']) &&
        variables.container.securityContext.runAsNonRoot && variables.container.securityContext.readOnlyRootFilesystem && !variables.container.securityContext.allowPrivilegeEscalation &&
        variables.container.securityContext.capabilities.drop == ['ALL'] && !has(variables.container.securityContext.capabilities.add) &&
        variables.container.securityContext.seccompProfile.type == 'RuntimeDefault'
      message: A placeholder has no privileges.
      reason: Forbidden
    - expression: object.spec.?priority.orValue(0) <= 0 || object.spec.preemptionPolicy == 'Never'
      message: A placeholder above priority 0 must not preempt.
      reason: Forbidden
csi-capacity-gate-deletions:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: ['']
        apiVersions: ['*']
        resources: [pods]
        operations: [DELETE]
  matchConditions:
    - name: is-the-gate
      expression: request.userInfo.username.matches('^system:serviceaccount:[^:]+:csi-capacity-gate$')
  validations:
    - expression: |-
        oldObject.metadata.name.startsWith('csi-capacity-placeholder-') &&
        oldObject.metadata.?labels['csi-capacity'].orValue('') == 'placeholder'
      message: The gate may delete no pods but placeholders.
      reason: Forbidden
csi-capacity-gate-priority-classes:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [scheduling.k8s.io]
        apiVersions: ['*']
        resources: [priorityclasses]
        operations: [CREATE]
  matchConditions:
    - name: is-the-gate
      expression: request.userInfo.username.matches('^system:serviceaccount:[^:]+:csi-capacity-gate$')
  validations:
    - expression: |-
        object.metadata.name.startsWith('csi-capacity-priority-') &&
        object.preemptionPolicy == 'Never' &&
        !object.?globalDefault.orValue(false)
      message: The gate may only create PriorityClasses for its placeholders, which preempt no pod.
      reason: Forbidden
