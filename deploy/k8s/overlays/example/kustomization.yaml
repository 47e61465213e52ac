# Copy this folder, and change every address.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: glycostream

resources:
  - namespace.yaml
  - ../../base

images:
  # No image is published: build the Dockerfile, push it, and add its full name as newName.
  - name: glycostream
    newTag: 0.2.0

configMapGenerator:
  - name: glycostream-settings
    behavior: merge
    literals:
      - GLYCOSTREAM_KAFKA_BROKERS=kafka.hospital.example:9093
      - GLYCOSTREAM_KAFKA_SECURITY_PROTOCOL=SASL_SSL
      - GLYCOSTREAM_KAFKA_SASL_MECHANISM=SCRAM-SHA-512
      - GLYCOSTREAM_REPLICATION_FACTOR=3
      - GLYCOSTREAM_TIMEZONE=Europe/London
      # Where the ingress controller runs, so that the ward page sees HTTPS and real addresses.
      - GLYCOSTREAM_GATEWAY_TRUSTED_PROXIES=192.0.2.0/24
  - name: glycostream-pager
    files: [pager.yaml]
