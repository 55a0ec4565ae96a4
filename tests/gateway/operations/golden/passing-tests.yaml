upstreams:
  app: http://127.0.0.1:3000
  files: http://127.0.0.1:3001
login: { path: /api/login, upstream: app, success: { status: 200 } }
routes:
  - { path: /static/**, access: public, upstream: files }
  - { path: /admin/**, roles: [admin], upstream: app }
  - { path: /**, upstream: app }
tests:
  - { request: GET /static/app.js, expect: forward, upstream: files }
  - { request: GET /orders, expect: token_missing }
  - { request: GET /orders, roles: [], expect: forward }
  - { request: "GET /ADMIN;x/users", roles: [user], expect: 403 }
  - { request: POST /auth/refresh, expect: gateway }
