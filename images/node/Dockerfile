# `hotfn images build node` assembles rootfs/ from the compiled host and builds this.
ARG BASE=node:20-slim
FROM ${BASE}
COPY base/ /opt/hotfn/base/
RUN ["node", "/opt/hotfn/base/setup.js"]
COPY rootfs/ /
WORKDIR /function
ENTRYPOINT []
# A spare's memory limit is raised after it starts, so Node must not size its heap by the first one.
CMD ["node", "--max-old-space-size=3072", "/opt/hotfn/images/node/main.js"]
