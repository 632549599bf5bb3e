# Runs .ci/run, so that a pull request gets exactly the checks that a maintainer can run at home.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/setup-go@v5
        with:
          go-version-file: test/support/control-plane/go.mod
          cache: false
      - uses: mamba-org/setup-micromamba@v2
      - name: Keep the control plane, the kubelet and Helm between runs
        uses: actions/cache@v4
        with:
          path: ${{ runner.temp }}/cache/csi-capacity
          key: tools-${{ hashFiles('test/support/*/go.sum', 'test/support/node-24.js', 'test/support/helm.js', '.ci/run') }}
      # The tests on a real kubelet need root.
      - name: Run all checks
        run: sudo env "PATH=$PATH" "XDG_CACHE_HOME=$RUNNER_TEMP/cache" bash .ci/run
      - name: Let the cache step read what root has built
        run: sudo chown -R "$USER" "$RUNNER_TEMP/cache"
