# Helm 4 accepts only plugins as post-renderers, so this plugin runs `csi-capacity inject` as one.
# Install it with: helm plugin install THIS_FOLDER
apiVersion: v1
type: postrenderer/v1
name: csi-capacity
version: 0.3.0
runtime: subprocess
runtimeConfig:
  platformCommand:
    - command: node
      args: ['${HELM_PLUGIN_DIR}/post-render.js']
