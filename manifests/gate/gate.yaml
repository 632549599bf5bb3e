apiVersion: v1
kind: ServiceAccount
metadata:
  name: csi-capacity-gate
  namespace: kube-system
  labels:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: csi-capacity-gate
  labels:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
rules:
  - apiGroups:
      - ''
    resources:
      - nodes
      - persistentvolumeclaims
      - persistentvolumes
      - pods
    verbs:
      - list
      - watch
  - apiGroups:
      - storage.k8s.io
    resources:
      - csidrivers
      - csistoragecapacities
      - storageclasses
    verbs:
      - list
      - watch
  - apiGroups:
      - ''
    resources:
      - pods/status
    verbs:
      - patch
  - apiGroups:
      - ''
    resources:
      - events
    verbs:
      - create
      - list
  - apiGroups:
      - admissionregistration.k8s.io
    resources:
      - validatingwebhookconfigurations
    resourceNames:
      - csi-capacity-gate
    verbs:
      - list
      - watch
      - patch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: csi-capacity-gate
  labels:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: csi-capacity-gate
subjects:
  - kind: ServiceAccount
    name: csi-capacity-gate
    namespace: kube-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: csi-capacity-gate
  namespace: kube-system
  labels:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
rules:
  - apiGroups:
      - coordination.k8s.io
    resources:
      - leases
    verbs:
      - create
  - apiGroups:
      - coordination.k8s.io
    resources:
      - leases
    resourceNames:
      - csi-capacity-gate
    verbs:
      - get
      - list
      - watch
      - update
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: csi-capacity-gate
  namespace: kube-system
  labels:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: csi-capacity-gate
subjects:
  - kind: ServiceAccount
    name: csi-capacity-gate
    namespace: kube-system
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: csi-capacity-gate
  namespace: kube-system
  labels:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
spec:
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: csi-capacity-gate
      csi-capacity: gate
  template:
    metadata:
      labels:
        app.kubernetes.io/name: csi-capacity-gate
        csi-capacity: gate
    spec:
      serviceAccountName: csi-capacity-gate
      nodeSelector:
        kubernetes.io/os: linux
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: csi-capacity-gate
              csi-capacity: gate
      containers:
        - name: gate
          image: csi-capacity:0.3.0
          args:
            - gate
            - '--listen=:9443'
            - '--http-endpoint=:9810'
          env:
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  apiVersion: v1
                  fieldPath: metadata.namespace
            - name: POD_IP
              valueFrom:
                fieldRef:
                  apiVersion: v1
                  fieldPath: status.podIP
          ports:
            - name: webhook
              containerPort: 9443
            - name: gate-http
              containerPort: 9810
          livenessProbe:
            httpGet:
              path: /healthz
              port: gate-http
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: gate-http
            timeoutSeconds: 2
            periodSeconds: 1
            failureThreshold: 2
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
            limits:
              cpu: '1'
              memory: 512Mi
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
            seccompProfile:
              type: RuntimeDefault
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: csi-capacity-gate
  namespace: kube-system
  labels:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: csi-capacity-gate
      csi-capacity: gate
---
apiVersion: v1
kind: Service
metadata:
  name: csi-capacity-gate
  namespace: kube-system
  labels:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
spec:
  selector:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
  ports:
    - name: webhook
      port: 443
      targetPort: webhook
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: csi-capacity-gate
  labels:
    app.kubernetes.io/name: csi-capacity-gate
    csi-capacity: gate
webhooks:
  - name: placement.gate.csi-capacity
    admissionReviewVersions:
      - v1
    clientConfig:
      service:
        name: csi-capacity-gate
        namespace: kube-system
        path: /validate
        port: 443
    rules:
      - apiGroups:
          - ''
        apiVersions:
          - v1
        operations:
          - UPDATE
        resources:
          - persistentvolumeclaims
        scope: Namespaced
    failurePolicy: Ignore
    sideEffects: NoneOnDryRun
    timeoutSeconds: 5
