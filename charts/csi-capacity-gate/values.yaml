image:
  # The image of csi-capacity. It is required, unless the chart comes from a release.
  repository: ''
  # If both are empty, the tag is the chart's appVersion.
  tag: ''
  digest: ''
  pullPolicy: ''
# For example: [{ name: my-registry }]
imagePullSecrets: []

# The flags of `csi-capacity gate`, which docs/reference.md describes. null keeps a flag's default.
flags:
  reportOnly: false
  driverLag: null
  maxWaitingPods: null
  # A list of names.
  skipSchedulers: null
  # With autoscalePoolLabel the gate has the cluster autoscaler add nodes, and with `autoscaler: karpenter` Karpenter.
  # It may then create PriorityClasses, and placeholder pods in its namespace.
  # Their image and pull secrets are the gate's, unless placeholderImage names another image.
  autoscaler: null
  autoscalePoolLabel: null
  maxPlaceholders: null
  placeholderImage: null
  v: null
  loggingFormat: null

# These set --listen and --http-endpoint.
ports:
  webhook: 9443
  http: 9810

replicas: 2
# Set a limit to null to remove it. A ResourceQuota on limits.cpu admits only pods that have that limit.
resources:
  requests: { cpu: 100m, memory: 128Mi }
  limits: { cpu: '1', memory: 512Mi }

service:
  # A fixed address lets a control plane's scheduler, which has no cluster DNS, call the extender.
  clusterIP: ''

# With Ignore, pods are placed without the gate if it does not answer. With Fail, they wait for it. docs/gate.md compares the two.
failurePolicy: Ignore

# ValidatingAdmissionPolicies that let the gate's ServiceAccount write only what the gate writes. SECURITY.md describes them.
# auto adds them if the cluster has that API, as Kubernetes 1.30 and later do. `helm template` cannot tell, so give it true.
admissionPolicy: auto

# By default the gate makes its own certificate, which a scheduler cannot verify. docs/gate.md describes these two other ways.
tls:
  # A Secret of yours with tls.crt and tls.key, for the name csi-capacity-gate.NAMESPACE.svc.
  secretName: ''
  # The authority of that certificate, in PEM. For example: --set-file tls.caBundle=ca.crt
  caBundle: ''
  certManager:
    # Has cert-manager issue the certificate and write caBundle.
    enabled: false
    # An issuer that puts ca.crt into the Secret, such as { kind: ClusterIssuer, name: my-ca }.
    # If it is empty, the chart adds an authority of its own.
    issuerRef: {}

# A second kube-scheduler that asks the gate, for pods with schedulerName: csi-capacity. docs/gate.md describes it.
scheduler:
  # The image of kube-scheduler, in your cluster's version. If it is empty, there is no second scheduler.
  image: ''
  # That image's version, if it is 1.24 and its tag does not say so.
  kubernetesVersion: ''
  replicas: 2
  resources:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { cpu: '2', memory: 4Gi }

# Each provisioner here gets a publisher of the sizes that its StorageClasses declare. docs/publishing.md describes them.
# For example: [rancher.io/local-path]
provisioners: []
publisher:
  # More flags, such as --metrics-per-segment.
  args: []
  replicas: 2
  resources:
    requests: { cpu: 50m, memory: 128Mi }
    limits: { cpu: '1', memory: 256Mi }

# The settings from here to podDisruptionBudget apply to the second scheduler too, and all but that one to the publishers.
# Consider system-cluster-critical, so that the pods which the gate guards cannot preempt it.
priorityClassName: ''
nodeSelector:
  kubernetes.io/os: linux
tolerations: []
affinity: {}
# The replicas are kept apart over each of these node labels.
spread:
  topologyKeys: [kubernetes.io/hostname]
  # DoNotSchedule makes that a rule.
  whenUnsatisfiable: ScheduleAnyway
podLabels: {}
podAnnotations: {}
podDisruptionBudget:
  enabled: true

networkPolicy:
  enabled: false
  # The NetworkPolicy peers that may call the webhook and the extender, besides this chart's pods. They must include
  # the API server, or pods are placed without the gate. For example: [{ ipBlock: { cidr: 10.0.0.0/28 } }]
  webhookFrom: []
  # The peers that may read the metrics. If there are none, anyone may.
  metricsFrom: []

monitoring:
  # These two need the Prometheus Operator.
  podMonitor: false
  alerts: false
  # A ConfigMap for a Grafana that loads dashboards with the label grafana_dashboard.
  dashboard: false
  # Labels by which Prometheus selects these objects, such as { release: prometheus }.
  labels: {}
