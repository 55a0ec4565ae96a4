# No message may repeat hunter2.
upstreams:
  app: http://127.0.0.1:3000
admin:
  listen: 127.0.0.1:9901
  token: ${TOKENGATE_TEST_UNSET}
store:
  redsi: redis://:hunter2@127.0.0.1:6379
login:
  users: { ann: { password: hunter2 } }
tokens:
  secret: hunter2
routes:
  - { path: /** }
