ARG BUILD_BASE=node:24-slim
# It must have Node.js at /nodejs/bin/node.
ARG BASE=gcr.io/distroless/nodejs24-debian13:nonroot

FROM $BUILD_BASE AS build
WORKDIR /src
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY scripts/build.js scripts/
COPY src src
RUN node scripts/build.js

# The program writes no file, so the root file system can be read-only.
FROM $BASE
COPY --from=build /src/dist/csi-capacity.cjs /app/csi-capacity.cjs
# A number, so that the kubelet can verify runAsNonRoot.
USER 65532:65532
# These settings keep the memory small. docs/performance.md says what each one saves.
ENV MALLOC_ARENA_MAX=1
ENTRYPOINT ["/nodejs/bin/node", "--max-semi-space-size=2", "--heap-growing-percent=30", "--no-concurrent-recompilation", "--no-turbofan", "--no-maglev-inlining", "/app/csi-capacity.cjs"]
