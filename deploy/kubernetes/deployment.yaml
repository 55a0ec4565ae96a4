apiVersion: apps/v1
kind: Deployment
metadata:
  name: tokengate
  labels: { app.kubernetes.io/name: tokengate }
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/name: tokengate }
  template:
    metadata:
      labels: { app.kubernetes.io/name: tokengate }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9901" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The preStop sleep, then limits.drain_timeout, with some to spare.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: tokengate }
      containers:
        - name: tokengate
          image: tokengate
          ports:
            - { name: http, containerPort: 8080 }
            - { name: admin, containerPort: 9901 }
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 3
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
          lifecycle:
            # Requests still arrive until every node has heard that the pod is going.
            preStop:
              sleep: { seconds: 5 }
          resources:
            requests: { cpu: 250m, memory: 128Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          # No subPath: such a mount never sees an update.
          volumeMounts:
            - { name: config, mountPath: /etc/tokengate, readOnly: true }
            - { name: secrets, mountPath: /run/secrets/tokengate, readOnly: true }
            - { name: data, mountPath: /var/lib/tokengate }
      volumes:
        - name: config
          configMap: { name: tokengate }
        - name: secrets
          secret: { secretName: tokengate, defaultMode: 288 } # 0440
        - name: data
          emptyDir: {}
