apiVersion: apps/v1
kind: Deployment
metadata:
  name: glycostream-intake
spec:
  replicas: 2 # One is active, and one stands by.
  selector:
    matchLabels: {app.kubernetes.io/component: intake}
  template:
    metadata:
      labels: {app.kubernetes.io/component: intake}
    spec:
      containers:
        - name: glycostream
          args: [intake]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
