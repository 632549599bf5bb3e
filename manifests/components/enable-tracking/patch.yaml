apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: any
spec:
  storageCapacity: true
