# Any base will do. This one has Node and @hotfn/fdk, and hotfn makes it even with no network.
FROM hotfn/node:latest
# Functions run as user 1000, with a read-only root.
COPY --chown=1000:1000 func.js /function/
ENTRYPOINT ["node", "/function/func.js"]
