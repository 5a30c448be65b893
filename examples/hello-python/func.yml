schema_version: 20180708
name: hello-python
version: 0.0.1
runtime: python
handler: func.handler
triggers:
  - name: hello-python
    type: http
    source: /hello-python
