name: redis
image: redis:8
format: worker
cmd: redis-server --dir /data --appendonly yes --protected-mode no
volumes:
  - { name: redis, path: /data }
healthcheck: { command: redis-cli ping }
