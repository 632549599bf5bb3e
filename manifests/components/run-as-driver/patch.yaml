apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      containers:
        - name: csi-capacity
          # The socket's owner needs no capability, so all of them stay dropped.
          securityContext:
            runAsNonRoot: false
            runAsUser: 0
