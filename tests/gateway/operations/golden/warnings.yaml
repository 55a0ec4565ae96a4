mode: shadow
upstreams:
  app: http://127.0.0.1:3000
  unused: http://127.0.0.1:3001
login: { path: /api/login, upstream: app, success: { status: 200 } }
routes:
  - { path: /docs/**, access: public, upstream: app }
  - { path: /docs/drafts/**, roles: [editor], upstream: app }
  - { path: /items/**, methods: [DELETE], roles: [admin], upstream: app }
  - { path: /admin/**, roles: [admin], upstream: app }
  - { path: /v1/**, strip_prefix: /v1, access: public, upstream: app }
  - { path: /**, upstream: app }
