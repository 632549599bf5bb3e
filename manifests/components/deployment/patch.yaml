apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  replicas: 2
  template:
    spec:
      containers:
        - name: csi-capacity
          args:
            - --capacity-controller-deployment-mode=central
            - --csi-address=/csi/csi.sock
            - --http-endpoint=:9810
            - --capacity-ownerref-level=2
            - --leader-election
          livenessProbe:
            httpGet:
              path: /healthz/leader-election
