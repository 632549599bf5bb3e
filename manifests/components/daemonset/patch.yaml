apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: any
spec:
  template:
    spec:
      containers:
        - name: csi-capacity
          args:
            - --capacity-controller-deployment-mode=local
            - --csi-address=/csi/csi.sock
            - --http-endpoint=:9810
            - --capacity-owner=node
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          resources:
            requests:
              cpu: 5m
              memory: 80Mi
            limits:
              memory: 160Mi
