# The agent and the proxy. Build it from the repository's root, or with scripts/build-agent-image.sh.
ARG BASE=node:24-slim

FROM ${BASE} AS build
WORKDIR /opt/hotfn
COPY . .
# A context that was prepared on the host is already built.
RUN test -d dist || (npm ci --ignore-scripts && npm run build && npm prune --omit=dev --ignore-scripts)

FROM ${BASE}
COPY --from=build /opt/hotfn /opt/hotfn
ENV HOTFN_HOST=0.0.0.0 HOTFN_DATA_DIR=/var/lib/hotfn
EXPOSE 8080
ENTRYPOINT ["node", "/opt/hotfn/dist/cli/main.js"]
CMD ["start"]
