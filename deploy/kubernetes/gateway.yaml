# yaml-language-server: $schema=../../gateway.schema.json
listen: 0.0.0.0:8080
threads: 2
data_dir: /var/lib/tokengate
# Name your ingress controller's addresses, or every client seems to come from it.
trusted_proxies: []
admin:
  listen: 0.0.0.0:9901
  token: { file: /run/secrets/tokengate/admin-token }
log: { format: json }

store:
  redis: { file: /run/secrets/tokengate/redis-url }
tokens:
  signing_keys: [/run/secrets/tokengate/signing.pem]
  refresh_keys: [/run/secrets/tokengate/refresh.pem]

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
