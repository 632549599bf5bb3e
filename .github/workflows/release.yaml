# For a version tag: runs all checks, pushes the image and the chart to this repository's registry, and makes a release.
name: Release

on:
  push:
    tags: ['v[0-9]+.[0-9]+.[0-9]+*']

permissions:
  contents: read

jobs:
  check:
    uses: ./.github/workflows/ci.yaml

  release:
    needs: check
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: write
      packages: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - name: Check the tag, and name the image
        run: |
          version=$(node -p 'require("./package.json").version')
          if [ "$GITHUB_REF_NAME" != "v$version" ]; then
            echo "::error::The tag is $GITHUB_REF_NAME, but package.json has the version $version."
            exit 1
          fi
          {
            echo "VERSION=$version"
            # A registry takes only lower case.
            echo "RELEASE_IMAGE=ghcr.io/${GITHUB_REPOSITORY,,}"
            echo "RELEASE_HOMEPAGE=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
          } >> "$GITHUB_ENV"
      - run: npm run release:build
      - name: Log in to the registry
        env:
          TOKEN: ${{ github.token }}
        run: |
          docker login "${RELEASE_IMAGE%%/*}" --username "$GITHUB_ACTOR" --password-stdin <<< "$TOKEN"
          helm registry login "${RELEASE_IMAGE%%/*}" --username "$GITHUB_ACTOR" --password-stdin <<< "$TOKEN"
      # The Dockerfile runs no command on the target's processor, so this needs no emulator.
      - name: Push the image
        run: |
          docker buildx create --use
          docker buildx build --push --platform linux/amd64,linux/arm64 --tag "$RELEASE_IMAGE:$VERSION" \
            --label "org.opencontainers.image.source=$RELEASE_HOMEPAGE" \
            --label "org.opencontainers.image.version=$VERSION" \
            --label "org.opencontainers.image.revision=$GITHUB_SHA" .
      - name: Push the chart
        run: helm push "dist/release/csi-capacity-gate-$VERSION.tgz" "oci://$RELEASE_IMAGE/charts"
      - name: Make the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          flags=(--verify-tag --generate-notes)
          if [[ $VERSION == *-* ]]; then flags+=(--prerelease); fi
          gh release create "$GITHUB_REF_NAME" "${flags[@]}" dist/release/*
