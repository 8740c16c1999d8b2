# Two gateways behind HAProxy. They share PostgreSQL, Redis and one CAPIF core.
# Write .env as docs/deployment.md shows, name your NEF in config/nefgate.yaml, then: docker compose up --build
name: nefgate

x-nefgate: &nefgate
  image: nefgate:local
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-gateway: &gateway
  <<: *nefgate
  stop_grace_period: 40s
  environment:
    NEFGATE_STATE_URL: postgresql://nefgate:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/nefgate
    NEFGATE_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379
    NEFGATE_ADMIN_PASSWORD: ${ADMIN_PASSWORD:?set it in .env}
  depends_on:
    capif: {condition: service_healthy}
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

services:
  # Makes the CA, the server's certificate and the gateways' CAPIF credential, once.
  setup:
    <<: *nefgate
    build: {context: ../.., dockerfile: deploy/Dockerfile}
    pull_policy: build
    restart: "no"
    entrypoint: [sh, /etc/nefgate/setup.sh]
    environment: {NEFGATE_CONFIG: /etc/nefgate/core.yaml}
    healthcheck: {disable: true}
    volumes: ["./config:/etc/nefgate:ro", "core:/var/lib/nefgate", "keys:/run/secrets/nefgate"]

  capif:
    <<: *nefgate
    command: [capif, core]
    environment: {NEFGATE_CONFIG: /etc/nefgate/core.yaml}
    ports: ["127.0.0.1:8444:8444"]
    volumes: ["./config:/etc/nefgate:ro", "core:/var/lib/nefgate"]
    healthcheck:
      test: [CMD, python, -I, -c, "import socket; socket.create_connection(('127.0.0.1', 8444))"]
      interval: 5s
    depends_on:
      setup: {condition: service_completed_successfully}

  gateway-1:
    <<: *gateway
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["./config:/etc/nefgate:ro", "keys:/run/secrets/nefgate:ro", "gateway-1:/var/lib/nefgate"]

  gateway-2:
    <<: *gateway
    ports: ["127.0.0.1:9465:9464"]
    volumes: ["./config:/etc/nefgate:ro", "keys:/run/secrets/nefgate:ro", "gateway-2:/var/lib/nefgate"]

  balancer:
    image: haproxy:2.8-alpine
    user: "10001:10001" # the owner of the key
    cap_drop: [ALL]
    restart: unless-stopped
    # Publish 8081 too if your NEF is outside this network, and set `internal.url` to match.
    ports: ["127.0.0.1:8443:8443"]
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro", "keys:/run/secrets/nefgate:ro"]
    networks:
      default: {ipv4_address: 172.29.52.2} # the gateways' one trusted proxy
    depends_on:
      setup: {condition: service_completed_successfully}

  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: nefgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, nefgate]
      interval: 5s

  redis:
    image: redis:7-alpine
    restart: unless-stopped
    # Quotas are counted here, so it must keep its data.
    command: [redis-server, --appendonly, "yes", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["../prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${ADMIN_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ../grafana/datasources.yaml:/etc/grafana/provisioning/datasources/nefgate.yaml:ro
      - ../grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/nefgate.yaml:ro
      - ../grafana/nefgate.json:/etc/grafana/dashboards/nefgate.json:ro
      - grafana:/var/lib/grafana

networks:
  default:
    ipam:
      # Other containers get addresses from the upper half, so none can take the balancer's.
      config: [{subnet: 172.29.52.0/24, ip_range: 172.29.52.128/25}]

volumes: {core: {}, keys: {}, gateway-1: {}, gateway-2: {}, postgres: {}, redis: {}, prometheus: {}, grafana: {}}
