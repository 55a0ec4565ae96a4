# The gateway, a Redis and your app. docs/deployment.md has the first-time steps.
name: tokengate

services:
  gateway:
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    image: tokengate
    restart: unless-stopped
    ports:
      - "8080:8080"
      - "127.0.0.1:9901:9901"
    environment:
      ADMIN_TOKEN: ${ADMIN_TOKEN:?set it in .env}
      REDIS_PASSWORD: ${REDIS_PASSWORD:?set it in .env}
    volumes:
      # The folder, because a mount of one file does not follow an editor that replaces it.
      - ./config:/etc/tokengate:ro
      - keys:/var/lib/tokengate
    networks: [default, store]
    depends_on:
      redis: { condition: service_healthy }
      app: { condition: service_started }
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits: { nofile: 65536 }
    # Longer than limits.drain_timeout.
    stop_grace_period: 35s

  redis:
    image: redis:7-alpine
    restart: unless-stopped
    # An evicted or forgotten key signs a user out, or lets an ended session back in.
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction, --requirepass, "${REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
    volumes:
      - sessions:/data
    networks: [store]

  # It believes X-User-Id, so it must publish no port of its own.
  app:
    image: ${APP_IMAGE:?set it in .env}
    restart: unless-stopped

networks:
  store: { internal: true }

volumes:
  keys:
  sessions:
