# PostgreSQL, one server and two workers. See docs/operations.md.
name: sojourn

x-sojourn: &sojourn
  build: .
  environment:
    SOJOURN_DATABASE_URL: postgresql://sojourn@database/sojourn
    PGPASSWORD: &password ${POSTGRES_PASSWORD:?choose a password for the database}
  depends_on:
    database:
      condition: service_healthy
  restart: unless-stopped
  stop_grace_period: 30s

services:
  database:
    image: postgres:16
    environment:
      POSTGRES_PASSWORD: *password
    configs:
      - source: role
        target: /docker-entrypoint-initdb.d/role.sql
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sojourn]
      interval: 2s
      retries: 30
    volumes:
      - database:/var/lib/postgresql/data
    restart: unless-stopped

  serve:
    <<: *sojourn
    command: [sojourn, serve, --host, 0.0.0.0, --no-jobs]
    ports:
      - "127.0.0.1:8000:8000"

  worker:
    <<: *sojourn
    command: [sojourn, worker]
    healthcheck:
      disable: true # the image's check asks for a port that a worker does not open
    deploy:
      replicas: 2

configs:
  role:
    # Sojourn owns its database, and is no superuser. The superuser is left without a password, so it
    # can connect only from within the container.
    content: |
      \getenv password POSTGRES_PASSWORD
      CREATE ROLE sojourn LOGIN PASSWORD :'password';
      CREATE DATABASE sojourn OWNER sojourn;
      ALTER ROLE postgres PASSWORD NULL;

volumes:
  database:
