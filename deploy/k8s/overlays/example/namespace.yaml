apiVersion: v1
kind: Namespace
metadata:
  name: glycostream
  labels:
    pod-security.kubernetes.io/enforce: restricted
