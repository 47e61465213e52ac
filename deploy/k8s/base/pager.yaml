apiVersion: apps/v1
kind: Deployment
metadata:
  name: glycostream-pager
spec:
  replicas: 2 # One is active, and one stands by.
  selector:
    matchLabels: {app.kubernetes.io/component: pager}
  template:
    metadata:
      labels: {app.kubernetes.io/component: pager}
    spec:
      containers:
        - name: glycostream
          args: [pager]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
          env:
            - {name: GLYCOSTREAM_PAGER_CONFIG, value: /etc/glycostream/pager.yaml}
          volumeMounts:
            - {name: config, mountPath: /etc/glycostream, readOnly: true}
            - {name: keys, mountPath: /run/secrets/pager, readOnly: true}
      volumes:
        - name: config
          configMap: {name: glycostream-pager} # The overlay makes it.
        - name: keys
          secret: {secretName: glycostream-pager, optional: true}
