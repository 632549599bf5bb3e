apiVersion: v2
name: csi-capacity-gate
description: Keeps kube-scheduler from sending a pod to a node where its volumes do not fit together
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: '>=1.24.0-0'
keywords: [csi, storage, capacity, scheduling]
