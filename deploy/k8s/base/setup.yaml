# Creates the topics and migrates the database.
apiVersion: batch/v1
kind: Job
metadata:
  name: glycostream-setup
spec:
  backoffLimit: 4
  ttlSecondsAfterFinished: 300 # A Job cannot be changed, so it makes way for the next release's.
  template:
    metadata:
      labels: {app.kubernetes.io/component: setup}
    spec:
      restartPolicy: Never
      containers:
        - name: glycostream
          args: [setup, --wait-s, "120"]
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 512Mi}
          env:
            - name: GLYCOSTREAM_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: glycostream-database, key: url}
