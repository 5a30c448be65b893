# `hotfn images build static` assembles rootfs/ from the compiled server and builds this.
ARG BASE=node:20-slim
FROM ${BASE}
COPY base/ /opt/hotfn/base/
RUN ["node", "/opt/hotfn/base/setup.js"]
COPY rootfs/ /
WORKDIR /function
ENTRYPOINT []
CMD ["node", "/opt/hotfn/images/static/main.js"]
