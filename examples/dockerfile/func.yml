schema_version: 20180708
name: dockerfile
version: 0.0.1
runtime: docker
triggers:
  - name: checksum
    type: http
    source: /checksum/:algorithm
