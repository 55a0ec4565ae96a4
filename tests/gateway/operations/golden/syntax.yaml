upstreams:
  app: http://127.0.0.1:3000
admin: { listen: 127.0.0.1:9901, token: ${ADMIN_TOKEN} }
routes:
  - { path: /** }
