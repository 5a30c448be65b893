schema_version: 20180708
name: price
runtime: node
handler: index.handler
concurrency: 8
retries: 2
