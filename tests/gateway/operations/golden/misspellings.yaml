# Every fault is found in one run.
listen: 8080
mode: shadwo
upstreams:
  app: http://127.0.0.1:3000
login:
  path: /api/login
  success: { json: { data.code: 200 } }
tokens:
  acess_ttl: 15m
  idle_ttl: 2 weekz
  leeway: 1M
routes:
  - { path: /admin/**, role: [admin] }
  - { path: /items/**, methods: [DELTE], max_body: 10 megs }
  - { access: public }
  - { path: /**, upstream: ap }
mode: enforce
