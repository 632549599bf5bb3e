apiVersion: v1
kind: ServiceAccount
metadata:
  name: csi-driver
---
apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: csi.example.com
spec:
  attachRequired: false
