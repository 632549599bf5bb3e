# Adds PodMonitors and alerts for the Prometheus Operator, and a dashboard for a Grafana that loads dashboards from
# ConfigMaps. Set `namespace` to the driver's namespace.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: csi-driver
resources:
  - pod-monitor.yaml
  - gate-pod-monitor.yaml
  - alerts.yaml
configMapGenerator:
  - name: csi-capacity-dashboard
    files:
      - csi-capacity.json=dashboard.json
    options:
      disableNameSuffixHash: true
      labels:
        grafana_dashboard: '1'
