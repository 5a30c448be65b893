# `hotfn images build python` assembles rootfs/ from the host's sources and builds this.
ARG BASE=python:3.11-slim
FROM ${BASE}
COPY base/ /opt/hotfn/base/
RUN ["python3", "/opt/hotfn/base/setup.py"]
COPY rootfs/ /
# The root is read-only at run time, so bytecode that is not cached now is compiled at every start.
RUN ["python3", "-c", "import sys; sys.path.insert(0, '/opt/hotfn'); import hotfn_host.host, hotfn_host.concurrent_server, hotfn_host.invoke, hotfn_host.aws, asyncio, concurrent.futures.thread"]
WORKDIR /function
CMD ["python3", "/opt/hotfn/main.py"]
