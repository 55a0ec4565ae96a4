# The admin port is left out, so that no Ingress can expose it.
apiVersion: v1
kind: Service
metadata:
  name: tokengate
  labels: { app.kubernetes.io/name: tokengate }
spec:
  selector: { app.kubernetes.io/name: tokengate }
  ports:
    - { name: http, port: 80, targetPort: http }
