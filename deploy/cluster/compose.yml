# Three replicas of ClickHouse, each with a Keeper, in place of the one server of docker-compose.yml.
#   docker compose -f docker-compose.yml -f deploy/cluster/compose.yml up --build --wait
x-replica: &replica
  image: clickhouse/clickhouse-server:26.8
  restart: unless-stopped
  ulimits: {nofile: 262144}
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8123/ping"]
    interval: 5s
    timeout: 3s
    start_period: 60s

x-login: &login
  CLICKHOUSE_USER: annal
  CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:?run deploy/secrets.sh}
  CLICKHOUSE_DEFAULT_ACCESS_MANAGEMENT: "1"

x-role: &role
  environment:
    ANNAL_CLICKHOUSE: clickhouse://annal:${CLICKHOUSE_PASSWORD:?run deploy/secrets.sh}@clickhouse:9000,clickhouse2:9000,clickhouse3:9000/annal
    ANNAL_CLICKHOUSE_CLUSTER: audit
  depends_on:
    clickhouse2: {condition: service_healthy}
    clickhouse3: {condition: service_healthy}

services:
  clickhouse:
    environment: {KEEPER_ID: "1"}
    volumes: ["./deploy/cluster/clickhouse.xml:/etc/clickhouse-server/config.d/cluster.xml:ro"]

  clickhouse2:
    <<: *replica
    environment: {<<: *login, KEEPER_ID: "2"}
    volumes:
      - clickhouse2:/var/lib/clickhouse
      - ./deploy/clickhouse.xml:/etc/clickhouse-server/config.d/annal.xml:ro
      - ./deploy/cluster/clickhouse.xml:/etc/clickhouse-server/config.d/cluster.xml:ro

  clickhouse3:
    <<: *replica
    environment: {<<: *login, KEEPER_ID: "3"}
    volumes:
      - clickhouse3:/var/lib/clickhouse
      - ./deploy/clickhouse.xml:/etc/clickhouse-server/config.d/annal.xml:ro
      - ./deploy/cluster/clickhouse.xml:/etc/clickhouse-server/config.d/cluster.xml:ro

  api: *role
  enrich: *role
  sink: *role

volumes:
  clickhouse2:
  clickhouse3:
