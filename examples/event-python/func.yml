schema_version: 20180708
name: event-python
version: 0.0.1
runtime: python
handler: index.handler
integration: event
triggers:
  - name: event-python
    type: http
    source: /event-python
