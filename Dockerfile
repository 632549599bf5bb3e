ARG BUILD_BASE=node:24-slim
# If you use another base image, it must have Node.js at /nodejs/bin/node.
ARG BASE=gcr.io/distroless/nodejs24-debian13:nonroot

# The program is the same JavaScript for every processor, so it is built on the builder's own.
FROM --platform=$BUILDPLATFORM $BUILD_BASE AS build
WORKDIR /src
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY scripts/build.js scripts/
COPY src src
RUN node scripts/build.js

# The program writes no files, so the container can run with a read-only root file system.
FROM $BASE
COPY --from=build /src/dist/csi-capacity.cjs /app/csi-capacity.cjs
# The user is given as a number, because the kubelet cannot verify runAsNonRoot for a user name.
USER 65532:65532
# This variable and the Node.js options below reduce memory use. docs/performance.md says how much each one saves.
ENV MALLOC_ARENA_MAX=1
ENTRYPOINT ["/nodejs/bin/node", "--max-semi-space-size=2", "--heap-growing-percent=30", "--no-concurrent-recompilation", "--no-turbofan", "--no-maglev-inlining", "/app/csi-capacity.cjs"]
