# A PHP app with session_start(), a form at /login.php and an account page that names the user.
#
#   php -S 127.0.0.1:8000 -t tests/gateway/web_apps/php     # or your own app
#   tokengate run -c examples/php/gateway.yaml              # then open http://127.0.0.1:8080/
#
# That app signs in ann (admin) and bob with the password correct-horse-battery.

listen: ${LISTEN:-127.0.0.1:8080}

upstreams:
  php: ${APP_URL:-http://127.0.0.1:8000}

cookies: { enabled: true }

login:
  path: /login.php
  # A wrong password gets 200 and the form again, and a stale form is sent back for a new one.
  success: { status: 302 }
  failure: { location: /login.php }
  profile: { path: /account.php }
  # Each must match exactly once. The id must be something that users cannot edit.
  user:
    id: { regex: '<dd id="number">(\d+)</dd>' }
    name: { regex: '<dd id="name">([^<]*)</dd>' }
    roles: { regex: '<dd id="role">(\w+)</dd>' }
  keep:
    cookies: [PHPSESSID]
    # PHP does not clear the cookie of a session that it has lost; the app just asks for a login.
    gone: [{ location: /login.php }]

routes:
  - { path: /assets/**, access: public }
  # PHP also runs a script for /admin.php/anything.
  - { path: /admin.php/**, roles: [admin] }
  - { path: /logout.php, methods: [POST], ends_sessions: current }
  - { path: /** }

tests:
  - { request: GET /, expect: 401 }
  - { request: GET /admin.php, roles: [user], expect: 403 }
  - { request: GET /admin.php/x, roles: [user], expect: 403 }
  - { request: GET /admin.php, roles: [admin], expect: forward }
