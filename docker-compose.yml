# Put POSTGRES_PASSWORD=<a secret of yours> in .env. The API does not start until it has a key:
#   docker compose run --build --rm api densecast keys create --scope write
#   docker compose up --build --scale worker=2

x-densecast: &densecast
  build:
    context: .
    dockerfile: docker/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    DENSECAST_DATABASE_URL: postgresql://densecast@postgres:5432/densecast
    DENSECAST_REDIS_URL: redis://redis:6379/0
    DENSECAST_REQUIRE_KEYS: "true"
    # Kept out of the URL, so that it needs no escaping.
    PGPASSWORD: &password ${POSTGRES_PASSWORD:?Put POSTGRES_PASSWORD in .env}

x-serving: &serving
  <<: *densecast
  restart: unless-stopped
  volumes: ["kernels:/var/cache/densecast"]
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-health: &health
  interval: 10s
  timeout: 5s
  retries: 3

services:
  postgres:
    image: postgres:18
    user: postgres
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: densecast
      POSTGRES_DB: densecast
      POSTGRES_PASSWORD: *password
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      <<: *health
      # Over TCP, because the temporary server of a first start answers on the socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, densecast]
      interval: 2s
      start_period: 60s

  redis:
    image: redis:7
    user: redis
    restart: unless-stopped
    # A cache: nothing in it needs to outlast a restart.
    command: [redis-server, --save, "", --maxmemory, 512mb, --maxmemory-policy, allkeys-lru]
    healthcheck:
      <<: *health
      test: [CMD, redis-cli, -e, ping]
      interval: 2s

  migrate:
    <<: *densecast
    command: [densecast, migrate]
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *serving
    command: [densecast, api, --host, 0.0.0.0]
    ports: ["127.0.0.1:${DENSECAST_PORT:-8000}:8000"]
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/healthcheck.py, api]
      start_period: 180s

  worker:
    <<: *serving
    command: [densecast, worker]
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/healthcheck.py, worker]
      start_period: 180s

volumes:
  postgres:
  kernels:
