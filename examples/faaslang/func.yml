schema_version: 20180708
name: faaslang
version: 0.0.1
runtime: node
integration: faaslang
