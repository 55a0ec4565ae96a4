upstreams:
  app: http://127.0.0.1:3000
  files: http://127.0.0.1:3001
login: { path: /api/login, upstream: app, success: { status: 200 } }
routes:
  - { path: /static/**, access: public, upstream: files }
  - { path: /admin/**, roles: [admin], upstream: app }
  - { path: /**, upstream: app }
tests:
  - { request: GET /admin/users, roles: [user], expect: forward }
  - { request: GET /static/app.js, expect: 401 }
  - { request: GET /static/app.js, expect: forward, upstream: app }
  - { request: GET /orders, expect: 401 }
  - { request: GET /orders, expect: foward }
  - { request: /orders, expect: 401 }
