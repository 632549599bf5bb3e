FROM node:24-slim AS build
WORKDIR /src
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY scripts/build.js scripts/
COPY src src
RUN npm run build

# The program writes no file, so the root file system can be read-only.
FROM gcr.io/distroless/nodejs24-debian13:nonroot
COPY --from=build /src/dist/csi-capacity.cjs /app/csi-capacity.cjs
# A number, so that the kubelet can verify runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["/nodejs/bin/node", "/app/csi-capacity.cjs"]
