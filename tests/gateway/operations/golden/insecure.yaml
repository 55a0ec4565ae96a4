upstreams:
  app: { servers: "https://127.0.0.1:3000", insecure_skip_verify: true }
login: { path: /api/login, success: { status: 200 } }
tokens:
  secret: only-twenty-bytes-ok
  insecure_short_secret: true
trust:
  - name: idp
    issuer: https://idp.example
    audience: app
    jwks_url: http://idp.example/keys
    insecure_http: true
  - name: partner
    issuer: partner
    audience: app
    secret: only-twenty-bytes-no
    insecure_short_secret: true
routes:
  - { path: /**, issuers: [self, idp, partner] }
