# A parlayd cluster of two nodes, with PostgreSQL and a simulated SMSC.
#
# Put PARLAYD_ADMIN_TOKEN and POSTGRES_PASSWORD in .env first. docs/operations.md shows how.

# The settings that both nodes share.
x-node: &node
  build: .
  command: ["serve"]
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    postgres: { condition: service_healthy }
    simulator: { condition: service_started }
  volumes:
    - ./packaging/compose.toml:/etc/parlayd/parlayd.toml:ro
    # Every node must use the same key file.
    - key:/var/lib/parlayd

# The nodes' environment, which packaging/compose.toml refers to.
x-environment: &environment
  PARLAYD_CONFIG: /etc/parlayd/parlayd.toml
  PARLAYD_ADMIN_TOKEN: ${PARLAYD_ADMIN_TOKEN:?set it, and POSTGRES_PASSWORD, in .env}
  DATABASE: postgres://parlayd:${POSTGRES_PASSWORD:?set it in .env}@postgres/parlayd
  KEY_FILE: /var/lib/parlayd/secret.key
  HTTP_LISTEN: 0.0.0.0:8310
  ADMIN_LISTEN: 0.0.0.0:8311
  SMSC: simulator:2775
  SIMULATOR_URL: http://simulator:2776

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: parlayd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "parlayd"]
      interval: 2s
      retries: 30
    volumes:
      - database:/var/lib/postgresql/data

  # The simulator publishes no ports, because its control API has no authentication.
  simulator:
    build: .
    command: ["simulator", "--listen", "0.0.0.0:2775", "--control", "0.0.0.0:2776"]
    restart: unless-stopped
    healthcheck: { disable: true }

  node1:
    <<: *node
    environment: { <<: *environment, NODE: node1 }
    ports: ["127.0.0.1:8310:8310", "127.0.0.1:8311:8311"]

  node2:
    <<: *node
    environment: { <<: *environment, NODE: node2 }
    ports: ["127.0.0.1:8320:8310", "127.0.0.1:8321:8311"]

volumes:
  database:
  key:
