upstreams:
  app: http://127.0.0.1:3000
  old: 127.0.0.1:3001
login: { path: /api/login, upstream: app, success: { status: 200 } }
routes:
  - { path: admin/**, upstream: app }
  - { path: /users/:id, upstream: app }
  - { path: /open/**, access: public, roles: [admin], upstream: app }
  - { path: /nobody/**, roles: [], upstream: app }
  - { path: /v1/**, strip_prefix: /v2, upstream: app }
  - { path: /partners/**, issuers: [idp], upstream: app }
  - { path: /password, ends_sessions: others, upstream: app }
  - { path: /** }
