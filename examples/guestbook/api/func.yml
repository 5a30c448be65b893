name: api
version: 0.0.1
runtime: node22
release: node migrate.js
config:
  DATABASE: /data/guestbook.db
  REDIS_URL: redis://redis:6379
# SQLite locks its own file, so the worker and the job may have it beside the server.
volumes:
  - { name: data, path: /data, shared: true }
processes:
  web:
    format: port
    entrypoint: node web.js
    healthcheck: /healthz
    triggers:
      - { name: api, type: http, host: guestbook.localhost, source: /api/* }
  moderator:
    format: worker
    entrypoint: node moderator.js
  cleanup:
    format: job
    entrypoint: node cleanup.js
    triggers:
      - { name: nightly, type: cron, source: '0 3 * * *' }
