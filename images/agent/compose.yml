# One agent in a container. From the repository's root:
#   HOTFN_TOKEN=... docker compose -f images/agent/compose.yml up
services:
  agent:
    image: hotfn/agent
    build:
      context: ../..
      dockerfile: images/agent/Dockerfile
    environment:
      HOTFN_TOKEN: ${HOTFN_TOKEN:?set HOTFN_TOKEN to the admin token}
    ports:
      - 127.0.0.1:8080:8080
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock
      # The functions' sockets are in this volume too.
      - data:/var/lib/hotfn
    restart: unless-stopped
    stop_grace_period: 45s

volumes:
  data:
