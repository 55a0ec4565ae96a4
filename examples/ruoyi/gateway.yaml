# A RuoYi-style JSON API under /prod-api, and its single-page front end. Neither is changed.
#
#   tokengate run -c examples/ruoyi/gateway.yaml     # then open http://127.0.0.1:8080/

listen: ${LISTEN:-127.0.0.1:8080}

upstreams:
  api: ${APP_URL:-http://127.0.0.1:8081}
  ui: ${UI_URL:-http://127.0.0.1:8082}

# The front end never refreshes a token, so the pair travels in cookies and is refreshed on the way.
cookies: { enabled: true, persistent: false }

login:
  path: /prod-api/login
  page: /login
  upstream: api
  upstream_path: /login
  # Every answer is HTTP 200; `code` tells them apart.
  success: { json: { /code: 200 } }
  profile: { path: /getInfo }
  user: { id: /user/userId, name: /user/userName, roles: /roles }
  recheck: true
  keep:
    # The API gets its own token on each request. The front end gets a placeholder.
    bearer: /token
    gone: [{ json: { /code: 401 } }]

# The front end asks for a new login only on HTTP 200 with code 401.
responses:
  errors:
    token_missing: &sign_in_again
      status: 200
      body: { code: 401, msg: "{{message}}" }
    token_invalid: *sign_in_again
    token_expired: *sign_in_again
    session_ended: *sign_in_again
    refresh_invalid: *sign_in_again
    refresh_reused: *sign_in_again

x-api: &api { upstream: api, strip_prefix: /prod-api }

routes:
  - { <<: *api, path: /prod-api/captchaImage, access: public }
  # Public, because the front end also calls it once its session is over.
  - { <<: *api, path: /prod-api/logout, methods: [POST], access: public, ends_sessions: current }
  - <<: *api
    path: /prod-api/system/user/profile/updatePwd
    ends_sessions: others
    success: { json: { /code: 200 } }
  - { <<: *api, path: /prod-api/monitor/**, roles: [admin] }
  - { <<: *api, path: /prod-api/** }
  - { path: /**, upstream: ui, access: public }

tests:
  - { request: GET /index, expect: forward, upstream: ui }
  - { request: GET /prod-api/getInfo, expect: token_missing }
  - { request: GET /prod-api/monitor/online/list, roles: [common], expect: forbidden }
  - { request: GET /prod-api/monitor/online/list, roles: [admin], expect: forward, upstream: api }
