schema_version: 20180708
name: shop
runtime: node24
memory: 128
# An emulated processor is slow.
init_timeout: 120
processes:
  notes:
    format: port
    entrypoint: node notes.js
    min_instances: 1
    timeout: 120
    volumes: [{ name: notes, path: /data }]
    triggers: [{ name: notes, type: http, host: notes.shop.example, source: /* }]
  ticker:
    format: worker
    entrypoint: node ticker.js
