# A stock Django project and its admin site: no view added, no setting changed.
#
#   python manage.py runserver
#   tokengate run -c examples/django/gateway.yaml     # then open http://127.0.0.1:8080/admin/

listen: ${LISTEN:-127.0.0.1:8080}

upstreams:
  django:
    servers: ${APP_URL:-http://127.0.0.1:8000}
    # Stock settings ignore X-Forwarded-Proto, so behind TLS Django would refuse every form.
    rewrite_origin: true

cookies: { enabled: true }

login:
  path: /admin/login/
  # A wrong password gets 200 and the form again.
  success: { status: 302, cookie: sessionid }
  # Only a signed-in member of staff gets 200 here.
  profile: { path: /admin/ }
  # The admin site shows no user id, so each session is its own user. Its greeting holds the first name,
  # or else the user name. If no account has a first name or can give itself one, that will do as an id:
  # user: { id: { regex: 'Welcome,\s*<strong>([^<]+)</strong>' } }
  recheck: true
  keep:
    cookies: [sessionid]
    # A missing permission gets the same redirect as a dead session; only the latter clears the cookie.
    gone: [{ cookie_cleared: sessionid }]
    # Browsers that were signed in before the gateway came stay signed in.
    import: true

routes:
  - { path: /static/**, access: public }
  - { path: /admin/logout/, methods: [POST], ends_sessions: current }
  - { path: /** }

tests:
  - { request: GET /static/admin/css/base.css, expect: forward }
  - { request: GET /admin/, expect: 401 }
  - { request: GET /admin/, roles: [], expect: forward }
