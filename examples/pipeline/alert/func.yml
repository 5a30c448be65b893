schema_version: 20180708
name: alert
version: 0.0.1
runtime: node
handler: index.handler
