# The agent and the proxy. Build it from the repository's root, or with scripts/build-agent-image.sh.
ARG BASE=node:20-slim
# It has a compiler, for when SQLite's binary cannot be downloaded.
ARG BUILD_BASE=node:20

FROM ${BUILD_BASE} AS build
WORKDIR /opt/hotfn
COPY . .
# A context that was prepared on the host is already built.
RUN test -d dist || (npm ci && npm prune --omit=dev --ignore-scripts)

FROM ${BASE}
COPY --from=build /opt/hotfn /opt/hotfn
ENV HOTFN_HOST=0.0.0.0 HOTFN_DATA_DIR=/var/lib/hotfn
EXPOSE 8080
ENTRYPOINT ["node", "/opt/hotfn/dist/cli/main.js"]
CMD ["start"]
