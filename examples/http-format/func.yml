schema_version: 20180708
name: http-format
version: 0.0.1
runtime: node
format: http
entrypoint: node func.js
triggers:
  - name: http-format
    type: http
    source: /http-format
