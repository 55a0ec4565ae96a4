# A Spring Boot app with Spring Security's formLogin() and its default paths.
#
#   java -jar app.jar --server.port=8081
#   tokengate run -c examples/spring/gateway.yaml     # then open http://127.0.0.1:8080/

listen: ${LISTEN:-127.0.0.1:8080}

upstreams:
  spring: ${APP_URL:-http://127.0.0.1:8081}

cookies: { enabled: true }

login:
  path: /login
  # Both outcomes are redirects: to the saved URL, or to /login?error. Only a login changes the session id.
  success: { status: 302, cookie: JSESSIONID }
  failure: { location: /login }
  # Spring names the user nowhere by default, so each session is its own user.
  # If a controller returns the Authentication as JSON, these give the user an id and roles:
  # profile: { path: /user }
  # user: { id: /name, name: /name, roles: /authorities/*/authority }
  keep:
    cookies: [JSESSIONID]
    # A lost session is sent to the form; a missing authority gets 403.
    gone: [{ location: /login }]

routes:
  - { path: /default-ui.css, access: public }
  - { path: /webjars/**, access: public }
  - { path: /logout, methods: [POST], ends_sessions: current }
  - { path: /** }

tests:
  - { request: GET /default-ui.css, expect: forward }
  - { request: GET /orders, expect: 401 }
  - { request: GET /orders, roles: [], expect: forward }
