# A placeholder for your driver's workload. The components need two things from it: the label `csi-capacity: sidecar`,
# and a volume named socket-dir that contains the driver's socket.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: csi-driver
  labels:
    csi-capacity: sidecar
spec:
  serviceName: csi-driver
  selector:
    matchLabels:
      app: csi-driver
  template:
    metadata:
      labels:
        app: csi-driver
    spec:
      serviceAccountName: csi-driver
      containers:
        - name: driver
          image: your-csi-driver
          volumeMounts:
            - name: socket-dir
              mountPath: /csi
      volumes:
        - name: socket-dir
          emptyDir: {}
