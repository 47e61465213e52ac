apiVersion: apps/v1
kind: Deployment
metadata:
  name: glycostream-recorder
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/component: recorder}
  template:
    metadata:
      labels: {app.kubernetes.io/component: recorder}
    spec:
      containers:
        - name: glycostream
          args: [recorder]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
          env:
            - name: GLYCOSTREAM_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: glycostream-database, key: url}
            - name: GLYCOSTREAM_VIEWER_PASSWORD
              valueFrom:
                secretKeyRef: {name: glycostream-database, key: viewer-password, optional: true}
