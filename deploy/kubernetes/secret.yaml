# The Secret's shape, for your secret manager to fill. The kustomization leaves it out, so that
# applying it never overwrites real keys. docs/deployment.md creates it with kubectl.
apiVersion: v1
kind: Secret
metadata:
  name: tokengate
  labels: { app.kubernetes.io/name: tokengate }
type: Opaque
stringData:
  admin-token: "" # openssl rand -hex 32
  redis-url: "" # rediss://:PASSWORD@HOST:6379
  signing.pem: "" # tokengate keys generate
  refresh.pem: "" # likewise
