# For completion in an editor, run `tokengate schema > gateway.schema.json`.
# yaml-language-server: $schema=gateway.schema.json

listen: 127.0.0.1:8080

upstreams:
  app: http://127.0.0.1:3000 # Clients must not be able to reach it directly.

# The backend's own login. When it succeeds, the gateway adds a token pair to its answer.
login:
  path: /api/login
  success: { json: { /code: 200 } } # Many backends answer HTTP 200 to a wrong password too.
  user: { id: /data/id, name: /data/name, roles: /data/roles } # Where the answer names the user.

# The first match wins. A route needs a signed-in user unless it is public.
routes:
  - { path: /static/**, access: public }
  - { path: /admin/**, roles: [admin] }
  - { path: /** }

# `tokengate check` runs these, and a config that fails them is not loaded.
tests:
  - { request: GET /orders, expect: 401 }
  - { request: GET /admin/users, roles: [user], expect: 403 }
