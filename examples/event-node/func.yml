schema_version: 20180708
name: event-node
version: 0.0.1
runtime: node
handler: index.handler
integration: event
triggers:
  - name: event-node
    type: http
    source: /event-node
