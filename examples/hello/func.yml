schema_version: 20180708
name: hello
version: 0.0.1
runtime: node
entrypoint: node func.js
triggers:
  - name: hello
    type: http
    source: /hello
