apiVersion: apps/v1
kind: Deployment
metadata:
  name: glycostream-worker
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/component: worker}
    spec:
      containers:
        - name: glycostream
          args: [worker]
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 2Gi}
          env:
            - name: GLYCOSTREAM_REDIS_URL
              valueFrom:
                secretKeyRef: {name: glycostream-redis, key: url}
---
# Needs a metrics adapter, as in docs/operator/operations.md. Without one, two workers run.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: glycostream-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: glycostream-worker}
  minReplicas: 2
  maxReplicas: 12 # More than GLYCOSTREAM_PARTITIONS would sit idle.
  metrics:
    - type: Pods
      pods:
        metric: {name: glycostream_worker_lag_seconds}
        target: {type: AverageValue, averageValue: "10"}
  # Each change moves partitions, which pauses their alerts, so change seldom.
  behavior:
    scaleUp:
      stabilizationWindowSeconds: 120
      policies:
        - {type: Pods, value: 2, periodSeconds: 180}
    scaleDown:
      stabilizationWindowSeconds: 3600
      policies:
        - {type: Pods, value: 1, periodSeconds: 1800}
