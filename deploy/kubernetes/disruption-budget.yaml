apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tokengate
  labels: { app.kubernetes.io/name: tokengate }
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: tokengate }
