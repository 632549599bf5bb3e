# The Go module of the tests pins one version of Kubernetes in many lines, so it is raised by hand.
version: 2
updates:
  - package-ecosystem: npm
    directory: /
    schedule:
      interval: weekly
    groups:
      minor:
        update-types: [minor, patch]
    # The next major version of each of these drops Node.js 20, or describes a newer one.
    ignore:
      - dependency-name: '@kubernetes/client-node'
        update-types: ['version-update:semver-major']
      - dependency-name: '@types/node'
        update-types: ['version-update:semver-major']
  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: monthly
    groups:
      actions:
        patterns: ['*']
