# One container, with jobs in SQLite:
#   TAILGAUGE_API_KEYS=... docker compose up
# An API, two workers and PostgreSQL:
#   TAILGAUGE_API_KEYS=... POSTGRES_PASSWORD=... docker compose up api worker

x-container: &container
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  init: true
  restart: unless-stopped
  stop_grace_period: 45s

x-access: &access
  TAILGAUGE_API_KEYS: ${TAILGAUGE_API_KEYS:-}
  TAILGAUGE_ALLOW_OPEN: ${TAILGAUGE_ALLOW_OPEN:-}

x-database: &database
  TAILGAUGE_DATABASE_URL: postgresql://tailgauge@database/tailgauge
  PGPASSWORD: ${POSTGRES_PASSWORD:-}

services:
  tailgauge:
    <<: *container
    environment: *access
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]

  api:
    <<: *container
    profiles: [cluster]
    command: [tailgauge, serve, --host, 0.0.0.0, --job-workers, "0"]
    environment:
      <<: [*access, *database]
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      database: {condition: service_healthy}

  worker:
    <<: *container
    profiles: [cluster]
    command: [tailgauge, worker]
    environment: *database
    deploy: {replicas: 2}
    healthcheck:
      test: [CMD, tailgauge, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 180s
    depends_on:
      database: {condition: service_healthy}

  database:
    profiles: [cluster]
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: tailgauge
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-}
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, tailgauge]
      interval: 5s
    volumes: ["database:/var/lib/postgresql/data"]

volumes:
  data:
  database:
