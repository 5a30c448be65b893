name: hono
version: 0.0.1
runtime: node
integration: fetch
handler: src/index.default # the default export of src/index.ts
content_type: application/json
triggers:
  - name: site
    type: http
    source: /hono/*
tests:
  - name: greets by name
    input:
      body: { name: Ada }
    output:
      body: { message: Hello Ada }
