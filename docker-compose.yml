# Postgres, the server and any number of clients. The two secrets go in .env: see docs/containers.md.
x-build: &build
  context: .
  args:
    RUST_IMAGE: ${RUST_IMAGE:-rust:1.95-bookworm}
    DEBIAN_IMAGE: ${DEBIAN_IMAGE:-debian:bookworm-slim}

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:15-bookworm}
    restart: unless-stopped
    environment:
      POSTGRES_USER: sqfgap
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the image answers on its socket while it is still setting up.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "sqfgap"]
      interval: 5s
      retries: 20

  server:
    build: *build
    restart: unless-stopped
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      SQFGAP_DATABASE: postgres://sqfgap@postgres/sqfgap
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
      SQFGAP_ADMIN_TOKEN: ${SQFGAP_ADMIN_TOKEN:?set SQFGAP_ADMIN_TOKEN in .env}
      SQFGAP_PUBLIC_URL:
      SQFGAP_CONTACT:
      SQFGAP_SOURCE_URL:
      SQFGAP_TRUSTED_PROXIES:
      SQFGAP_MIN_CLIENT_VERSION:
    ports:
      - "${SQFGAP_PUBLISH:-127.0.0.1:8080}:8080"
    healthcheck:
      test: ["CMD", "curl", "--fail", "--silent", "--noproxy", "*", "http://127.0.0.1:8080/healthz"]
      interval: 10s
      retries: 6

  client:
    build: *build
    command: ["run-client"]
    # A priority counts only within a container. This is the least weight among containers.
    cpu_shares: 2
    # After a crash, but not after --finish or a ban.
    restart: on-failure
    depends_on:
      server:
        condition: service_healthy
    environment:
      SQFGAP_SERVER: http://server:8080
      SQFGAP_STATE_DIR: /tmp/state
      # Docker may inject a proxy, which cannot reach the server.
      NO_PROXY: server
      no_proxy: server
      SQFGAP_THREADS: ${SQFGAP_THREADS:-1}
      # Set both to make the clients one volunteer's computers. Otherwise each is a volunteer of its own.
      SQFGAP_NAME:
      SQFGAP_KEY:
    volumes:
      # Each copy takes a folder of its own in it.
      - clients:/data

volumes:
  postgres:
  clients:
