# A cluster, for `docker stack deploy`. docs/guides/cluster.md has the steps.
version: '3.8'

services:
  agent:
    image: ${HOTFN_IMAGE:-hotfn/agent}
    environment:
      HOTFN_DB: postgres://hotfn@postgres/hotfn
      HOTFN_DB_PASSWORD_FILE: /run/secrets/hotfn_db_password
      HOTFN_TOKEN_FILE: /run/secrets/hotfn_token
      HOTFN_SECRETS_KEY_FILE: /run/secrets/hotfn_secrets_key
      HOTFN_TRUSTED_PROXIES: 10.213.0.0/22
    secrets: [hotfn_token, hotfn_secrets_key, hotfn_db_password]
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock
      - agent:/var/lib/hotfn
    networks: [inside]
    # Longer than --drain-timeout.
    stop_grace_period: 45s
    deploy:
      mode: global
      endpoint_mode: dnsrr
      # A node's new agent needs the old one's data folder, so the old one stops first.
      update_config: { parallelism: 1, order: stop-first, delay: 10s }

  proxy:
    image: ${HOTFN_IMAGE:-hotfn/agent}
    command: [proxy, --dns, 'tasks.agent:8080']
    environment:
      HOTFN_EXPOSE_MANAGEMENT: ${HOTFN_EXPOSE_MANAGEMENT:-false}
    # In host mode the proxy sees each client's own address.
    ports:
      - { target: 8080, published: 8080, mode: host }
    networks: [inside]
    stop_grace_period: 45s
    deploy:
      mode: global
      endpoint_mode: dnsrr
      update_config: { parallelism: 1, order: stop-first, delay: 10s }

  postgres:
    image: ${POSTGRES_IMAGE:-postgres:16}
    environment:
      POSTGRES_USER: hotfn
      POSTGRES_PASSWORD_FILE: /run/secrets/hotfn_db_password
    secrets: [hotfn_db_password]
    volumes:
      - postgres:/var/lib/postgresql/data
    networks: [inside]
    deploy:
      endpoint_mode: dnsrr
      # Its volume is local, so it must stay on one node.
      placement:
        constraints: [node.labels.hotfn.postgres == true]

networks:
  # Functions are not on this network.
  inside:
    driver: overlay
    ipam:
      config:
        - subnet: 10.213.0.0/22

volumes:
  agent:
  postgres:

secrets:
  hotfn_token: { external: true }
  hotfn_secrets_key: { external: true }
  hotfn_db_password: { external: true }
