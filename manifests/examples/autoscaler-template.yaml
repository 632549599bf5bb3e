# Tells the cluster autoscaler how much free space a new node of one node pool will have. Create one such object for
# each node pool and StorageClass. It does not have the sidecar's labels, so the sidecar leaves it alone.
#
# It can make the autoscaler add nodes without end. Read docs/autoscaling.md first, which has a safer way.
apiVersion: storage.k8s.io/v1
kind: CSIStorageCapacity
metadata:
  name: new-nodes-of-pool-a
storageClassName: fast
capacity: 900Gi
nodeTopology:
  matchLabels:
    # Only the nodes that the autoscaler simulates have this label.
    cluster-autoscaler.kubernetes.io/template-node: 'true'
    example.com/node-pool: pool-a
