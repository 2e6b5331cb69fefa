services:
  tailgauge:
    build: .
    ports: ["127.0.0.1:8000:8000"]

  api:
    profiles: [cluster]
    build: .
    command: [tailgauge, serve, --host, 0.0.0.0, --job-workers, "0"]
    ports: ["127.0.0.1:8001:8000"]
    environment: &database
      TAILGAUGE_DATABASE_URL: postgresql://tailgauge:${POSTGRES_PASSWORD:-}@database/tailgauge
    depends_on: &healthy_database
      database: {condition: service_healthy}
  worker:
    profiles: [cluster]
    build: .
    command: [tailgauge, worker]
    environment: *database
    depends_on: *healthy_database
  database:
    profiles: [cluster]
    image: postgres:16
    environment: {POSTGRES_USER: tailgauge, POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:-}"}
    healthcheck: {test: [CMD, pg_isready, -U, tailgauge], interval: 5s}
    volumes: ["database:/var/lib/postgresql/data"]

volumes:
  database:
