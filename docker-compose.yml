# This runs Redis and the seven services. Passwords and the home folder come from .env, which deploy/make-env writes.
name: incomevalue

x-image: &image
  image: incomevalue
  pull_policy: never
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 60s

x-service: &service
  <<: *image
  user: ${INCOMEVALUE_OWNER:-10001}
  volumes: ["engine:/engine"]
  depends_on:
    server: { condition: service_healthy }
  healthcheck:
    test:
      - CMD
      - python3
      - -c
      # This avoids urllib, which would send this to any proxy that the environment names.
      - |
        import http.client, os, sys
        probe = http.client.HTTPConnection('127.0.0.1', int(os.environ['INCOMEVALUE_MONITOR_PORT']), timeout=4)
        probe.request('GET', '/health')
        reply = probe.getresponse()
        print(reply.read().decode())
        sys.exit(0 if reply.status == 200 else 1)
    interval: 10s
    timeout: 5s
    start_period: 15m  # room to compile the engine; it is healthy as soon as it says so

# The three services that keep state have the home, each with its own part of it. Each also has a fixed hostname, since
# its lease names its host, and a new container would otherwise have to wait for that to run out.
x-home: &home "${INCOMEVALUE_HOME_FOLDER:-home}:/data"

x-monitor: &monitor
  INCOMEVALUE_MONITOR_HOST: 0.0.0.0
  INCOMEVALUE_MONITOR_PORT: "9100"

services:
  # This is Redis. It is the one service that builds the image, which all the others share.
  server:
    <<: *image
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args: { BASE: "${INCOMEVALUE_BASE:-python:3.11-slim}" }
    command: [serve, server, --home, /data, --host, 0.0.0.0, --port, "6379"]
    environment:
      INCOMEVALUE_PASSWORD_QUOTE_INGEST: ${INCOMEVALUE_PASSWORD_QUOTE_INGEST:?see deploy/make-env}
      INCOMEVALUE_PASSWORD_CURVE_BUILDER: ${INCOMEVALUE_PASSWORD_CURVE_BUILDER:?see deploy/make-env}
      INCOMEVALUE_PASSWORD_INCOME_VALUATOR: ${INCOMEVALUE_PASSWORD_INCOME_VALUATOR:?see deploy/make-env}
      INCOMEVALUE_PASSWORD_INDEX_PUBLISHER: ${INCOMEVALUE_PASSWORD_INDEX_PUBLISHER:?see deploy/make-env}
      INCOMEVALUE_PASSWORD_GATEWAY: ${INCOMEVALUE_PASSWORD_GATEWAY:?see deploy/make-env}
      INCOMEVALUE_PASSWORD_OPERATOR: ${INCOMEVALUE_PASSWORD_OPERATOR:?see deploy/make-env}
      INCOMEVALUE_PASSWORD_SUBSCRIBER: ${INCOMEVALUE_PASSWORD_SUBSCRIBER:?see deploy/make-env}
      INCOMEVALUE_PASSWORD_QUOTER: ${INCOMEVALUE_PASSWORD_QUOTER:?see deploy/make-env}
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["server:/data"]
    healthcheck:
      test:
        - CMD
        - python3
        - -c
        - import os, redis; redis.Redis('127.0.0.1', 6379, username='subscriber', password=os.environ['INCOMEVALUE_PASSWORD_SUBSCRIBER']).ping()
      interval: 5s
      timeout: 5s
      start_period: 60s

  quote-ingest:
    <<: *service
    command: [serve, quote-ingest]
    environment:
      <<: *monitor
      INCOMEVALUE_REDIS_URL: redis://quote-ingest:${INCOMEVALUE_PASSWORD_QUOTE_INGEST:?}@server:6379
      INCOMEVALUE_HOME: /data
    hostname: quote-ingest
    volumes: [*home]

  curve-builder:
    <<: *service
    command: [serve, curve-builder]
    environment:
      <<: *monitor
      INCOMEVALUE_REDIS_URL: redis://curve-builder:${INCOMEVALUE_PASSWORD_CURVE_BUILDER:?}@server:6379
      INCOMEVALUE_BASIS: ${INCOMEVALUE_BASIS:-a2000}

  income-valuator:
    <<: *service
    command: [serve, income-valuator]
    environment:
      <<: *monitor
      INCOMEVALUE_REDIS_URL: redis://income-valuator:${INCOMEVALUE_PASSWORD_INCOME_VALUATOR:?}@server:6379

  index-publisher:
    <<: *service
    command: [serve, index-publisher]
    environment:
      <<: *monitor
      INCOMEVALUE_REDIS_URL: redis://index-publisher:${INCOMEVALUE_PASSWORD_INDEX_PUBLISHER:?}@server:6379
      INCOMEVALUE_HOME: /data
    hostname: index-publisher
    volumes: [*home]

  gateway:
    <<: *service
    command: [serve, gateway]
    environment:
      <<: *monitor
      INCOMEVALUE_REDIS_URL: redis://gateway:${INCOMEVALUE_PASSWORD_GATEWAY:?}@server:6379
      INCOMEVALUE_BASIS: ${INCOMEVALUE_BASIS:-a2000}
      INCOMEVALUE_HOME: /data
    hostname: gateway
    volumes: [*home, "engine:/engine"]

  market-web:
    <<: *service
    command: [serve, market-web, --host, 0.0.0.0, --port, "8750"]
    environment:
      <<: *monitor
      INCOMEVALUE_REDIS_URL: redis://subscriber:${INCOMEVALUE_PASSWORD_SUBSCRIBER:?}@server:6379
    ports: ["127.0.0.1:8750:8750"]

  # It gets only the four folders that it needs: no book and no ledger. `init` makes them.
  sftp:
    <<: *service
    command: [serve, sftp, --host, 0.0.0.0, --port, "2222"]
    depends_on:
      gateway: { condition: service_healthy }
    environment:
      <<: *monitor
      INCOMEVALUE_HOME: /data
    ports: ["${INCOMEVALUE_SFTP_PUBLISH:-127.0.0.1}:2222:2222"]
    volumes:
      - ${INCOMEVALUE_HOME_FOLDER:-./home}/inbox:/data/inbox
      - ${INCOMEVALUE_HOME_FOLDER:-./home}/outbox:/data/outbox
      - ${INCOMEVALUE_HOME_FOLDER:-./home}/sftp:/data/sftp
      - ${INCOMEVALUE_HOME_FOLDER:-./home}/participants:/data/participants:ro

  # This is not a service: `docker compose run --rm operator status` runs a command with the operator's rights.
  operator:
    <<: *image
    restart: "no"
    profiles: [tools]
    environment:
      INCOMEVALUE_REDIS_URL: redis://operator:${INCOMEVALUE_PASSWORD_OPERATOR:?}@server:6379
      INCOMEVALUE_HOME: /data
    user: ${INCOMEVALUE_OWNER:-10001}
    working_dir: /data
    volumes: [*home, "engine:/engine"]

volumes:
  engine:
  server:
  home:
