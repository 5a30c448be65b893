name: express
version: 0.0.1
runtime: node
format: port # runs the start script of package.json
triggers:
  - name: site
    type: http
    source: /express/*
