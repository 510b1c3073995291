# `docker compose up -d`, and then `docker compose exec registry cat admin-token`.
services:
  registry:
    build: .
    restart: unless-stopped
    ports:
      - "127.0.0.1:4873:4873"
    volumes:
      - storage:/data
    # As long as the server itself waits for open requests, and a little more.
    stop_grace_period: 70s
    healthcheck:
      test: ["CMD", "fhir-registry", "ping"]
      interval: 10s
      timeout: 5s
      # A start that rebuilds the indexes of a large mirror takes minutes.
      start_period: 5m

volumes:
  storage:
