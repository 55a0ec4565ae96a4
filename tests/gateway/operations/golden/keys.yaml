upstreams:
  app: http://127.0.0.1:3000
store:
  redis: redis://127.0.0.1:6379
login:
  path: /api/login
  user: { id: /data/id, extra: { exp: /data/expiry } }
tokens:
  access_ttl: 1h
  idle_ttl: 30m
  signing_keys: [missing.pem]
routes:
  - { path: /** }
