# One container, with jobs in SQLite:
#   TAILGAUGE_API_KEYS=... docker compose up
# An API, two workers and PostgreSQL:
#   TAILGAUGE_API_KEYS=... POSTGRES_PASSWORD=... docker compose up api worker
#   docker compose --profile cluster down
# Without the profile, `down`, `stop` and `logs` pass over those three.

x-container: &container
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  init: true
  restart: unless-stopped
  stop_grace_period: 45s

# Settings come from the shell or from .env. An empty one keeps its default.
x-settings: &settings
  TAILGAUGE_LOG_LEVEL: ${TAILGAUGE_LOG_LEVEL:-}
  TAILGAUGE_MAX_BODY_BYTES: ${TAILGAUGE_MAX_BODY_BYTES:-}
  TAILGAUGE_MAX_VALUES: ${TAILGAUGE_MAX_VALUES:-}
  TAILGAUGE_MAX_SERIES: ${TAILGAUGE_MAX_SERIES:-}
  TAILGAUGE_MAX_RESAMPLES: ${TAILGAUGE_MAX_RESAMPLES:-}
  TAILGAUGE_MAX_DATASET_BYTES: ${TAILGAUGE_MAX_DATASET_BYTES:-}
  TAILGAUGE_MAX_DATASET_VALUES: ${TAILGAUGE_MAX_DATASET_VALUES:-}
  TAILGAUGE_MAX_DATASET_TEXT_VALUES: ${TAILGAUGE_MAX_DATASET_TEXT_VALUES:-}
  TAILGAUGE_MAX_DATASET_SERIES: ${TAILGAUGE_MAX_DATASET_SERIES:-}
  TAILGAUGE_MAX_DATASETS: ${TAILGAUGE_MAX_DATASETS:-}
  TAILGAUGE_DATASET_QUOTA_BYTES: ${TAILGAUGE_DATASET_QUOTA_BYTES:-}
  TAILGAUGE_CACHE_BYTES: ${TAILGAUGE_CACHE_BYTES:-}
  TAILGAUGE_CACHE_DISK_BYTES: ${TAILGAUGE_CACHE_DISK_BYTES:-}
  TAILGAUGE_DIRECT_SECONDS: ${TAILGAUGE_DIRECT_SECONDS:-}
  TAILGAUGE_MAX_CORES: ${TAILGAUGE_MAX_CORES:-}
  TAILGAUGE_MAX_RUNNING: ${TAILGAUGE_MAX_RUNNING:-}
  TAILGAUGE_MAX_WAITING: ${TAILGAUGE_MAX_WAITING:-}
  TAILGAUGE_MAX_WORK_BYTES: ${TAILGAUGE_MAX_WORK_BYTES:-}
  TAILGAUGE_JOB_WORKERS: ${TAILGAUGE_JOB_WORKERS:-}
  TAILGAUGE_MAX_QUEUED_JOBS: ${TAILGAUGE_MAX_QUEUED_JOBS:-}
  TAILGAUGE_JOB_TIME_LIMIT: ${TAILGAUGE_JOB_TIME_LIMIT:-}
  TAILGAUGE_JOB_RETENTION: ${TAILGAUGE_JOB_RETENTION:-}
  TAILGAUGE_DATABASE_TIMEOUT: ${TAILGAUGE_DATABASE_TIMEOUT:-}
  TAILGAUGE_WORKER_TIMEOUT: ${TAILGAUGE_WORKER_TIMEOUT:-}

x-access: &access
  TAILGAUGE_API_KEYS: ${TAILGAUGE_API_KEYS:-}
  TAILGAUGE_ALLOW_OPEN: ${TAILGAUGE_ALLOW_OPEN:-}
  TAILGAUGE_ALLOWED_HOSTS: ${TAILGAUGE_ALLOWED_HOSTS:-}
  TAILGAUGE_ALLOWED_ORIGINS: ${TAILGAUGE_ALLOWED_ORIGINS:-}

x-database: &database
  TAILGAUGE_DATABASE_URL: postgresql://tailgauge@database/tailgauge
  PGPASSWORD: ${POSTGRES_PASSWORD:-}

services:
  tailgauge:
    <<: *container
    environment:
      <<: [*settings, *access]
      TAILGAUGE_DATABASE_URL: ${TAILGAUGE_DATABASE_URL:-}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]

  api:
    <<: *container
    profiles: [cluster]
    command: [tailgauge, serve, --host, 0.0.0.0, --job-workers, "0"]
    environment:
      <<: [*settings, *access, *database]
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      database: {condition: service_healthy}

  worker:
    <<: *container
    profiles: [cluster]
    command: [tailgauge, worker]
    environment:
      <<: [*settings, *database]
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
