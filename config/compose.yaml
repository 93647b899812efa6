# Postern on PostgreSQL, for a proxy on the host. It reads its three values from config/.env: see docs/deployment.md.
name: postern

services:
  postern:
    build:
      context: ..
      dockerfile: config/Dockerfile
    environment:
      POSTERN_URL: ${POSTERN_URL:?set it to the public origin}
      POSTERN_MASTER_KEY: ${POSTERN_MASTER_KEY:?make one with openssl rand -hex 32}
      # No TLS, since only these two containers are on this network. For a database elsewhere, remove sslmode.
      POSTERN_DATABASE_URL: postgres://postern:${POSTGRES_PASSWORD:?make one with openssl rand -hex 16}@postgres/postern?sslmode=disable
      # Connections to a published port come from the network's gateway.
      POSTERN_TRUST_PROXY: 172.30.57.1
    ports:
      - 127.0.0.1:4000:4000
    volumes:
      # For credentials.env. The data is in PostgreSQL.
      - postern:/data
    depends_on:
      postgres:
        condition: service_healthy
    restart: unless-stopped
    # Postern exits within 15 seconds of SIGTERM.
    stop_grace_period: 20s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: postern
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?make one with openssl rand -hex 16}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that sets a new database up listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postern]
      interval: 2s
      retries: 30
    restart: unless-stopped

networks:
  default:
    ipam:
      config:
        - subnet: 172.30.57.0/24
          gateway: 172.30.57.1

volumes:
  postern:
  postgres:
