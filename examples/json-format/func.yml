schema_version: 20180708
name: json-format
version: 0.0.1
runtime: python
format: json
entrypoint: python3 func.py
triggers:
  - name: json-format
    type: http
    source: /json-format
