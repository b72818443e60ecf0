# Annal's roles on their own NATS and ClickHouse. docs/deployment.md has the steps.
#   (umask 077; deploy/secrets.sh >.env) && docker compose up --build --wait
name: annal

x-annal: &annal
  build: {context: ., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 30s
  depends_on:
    nats: {condition: service_healthy}
    clickhouse: {condition: service_healthy}
  healthcheck:
    test: [CMD, annal, ready, --url, "http://127.0.0.1:8080"]
    interval: 10s
    timeout: 5s
    start_period: 60s

x-settings: &settings
  ANNAL_LISTEN: 0.0.0.0:8080
  ANNAL_NATS: nats://annal:${NATS_ANNAL_PASSWORD:?run deploy/secrets.sh}@nats:4222
  ANNAL_CLICKHOUSE: clickhouse://annal:${CLICKHOUSE_PASSWORD:?run deploy/secrets.sh}@clickhouse:9000/annal
  ANNAL_MASTER_KEY: ${ANNAL_MASTER_KEY:?run deploy/secrets.sh}
  ANNAL_OPERATOR_KEY: ${ANNAL_OPERATOR_KEY:?run deploy/secrets.sh}

services:
  nats:
    image: nats:2.15.3-alpine
    command: [--config, /etc/nats/annal.conf, --store_dir, /data, --http_port, "8222"]
    restart: unless-stopped
    # NATS reads a variable as configuration, so the quotes keep each one a string.
    environment:
      NATS_STORE_KEY: '"${NATS_STORE_KEY:?run deploy/secrets.sh}"'
      NATS_ANNAL_PASSWORD: '"${NATS_ANNAL_PASSWORD:?run deploy/secrets.sh}"'
      NATS_PRODUCER_PASSWORD: '"${NATS_PRODUCER_PASSWORD:?run deploy/secrets.sh}"'
      NATS_DEFAULT_TENANT_PASSWORD: '"${NATS_DEFAULT_TENANT_PASSWORD:?run deploy/secrets.sh}"'
    ports: ["127.0.0.1:4222:4222"]
    volumes: ["nats:/data", "./deploy/nats.conf:/etc/nats/annal.conf:ro"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
      interval: 5s
      timeout: 3s
      start_period: 60s

  clickhouse:
    image: clickhouse/clickhouse-server:26.8
    restart: unless-stopped
    environment:
      CLICKHOUSE_USER: annal
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:?run deploy/secrets.sh}
      CLICKHOUSE_DEFAULT_ACCESS_MANAGEMENT: "1"
    ulimits: {nofile: 262144}
    volumes: ["clickhouse:/var/lib/clickhouse", "./deploy/clickhouse.xml:/etc/clickhouse-server/config.d/annal.xml:ro"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8123/ping"]
      interval: 5s
      timeout: 3s
      start_period: 60s

  # These two roles serve HTTP. They share a process here so that clients need one address.
  api:
    <<: *annal
    command: [serve, --roles, "ingest,query"]
    environment: *settings
    ports: ["127.0.0.1:8080:8080"]

  enrich:
    <<: *annal
    command: [serve, --roles, enrich]
    environment: *settings

  sink:
    <<: *annal
    command: [serve, --roles, sink]
    environment: *settings

volumes:
  nats:
  clickhouse:
