# yaml-language-server: $schema=../../../gateway.schema.json
listen: 0.0.0.0:8080
data_dir: /var/lib/tokengate
admin: { listen: 0.0.0.0:9901, token: "${ADMIN_TOKEN}" }
log: { format: json }

store:
  redis: { url: "redis://redis:6379", password: "${REDIS_PASSWORD}" }
tokens:
  signing_keys: [/var/lib/tokengate/keys/signing.pem]
  refresh_keys: [/var/lib/tokengate/keys/refresh.pem]

upstreams:
  app: http://app:3000

login:
  path: /api/login
  success: { json: { /code: 200 } }
  user: { id: /data/id, name: /data/name, roles: /data/roles }

routes:
  - { path: /static/**, access: public }
  - { path: /admin/**, roles: [admin] }
  - { path: /** }

tests:
  - { request: GET /orders, expect: 401 }
  - { request: GET /admin/users, roles: [user], expect: 403 }
  - { request: GET /admin/users, roles: [admin], expect: forward }
