apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: any
spec:
  template:
    spec:
      containers:
        - name: csi-capacity
          args:
            - --capacity-controller-deployment-mode=central
            - --csi-address=/csi/csi.sock
            - --http-endpoint=:9810
            - --capacity-ownerref-level=1
