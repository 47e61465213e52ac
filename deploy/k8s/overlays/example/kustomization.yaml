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
    newTag: 0.4.0

# Leave out these two and the HL7 settings below where no HL7 is sent.
replicas:
  - {name: glycostream-hl7, count: 2}

patches:
  - path: hl7-senders.yaml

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
      - GLYCOSTREAM_GATEWAY_TRUSTED_PROXIES=192.0.3.0/24
      # The files are the keys of the Secret glycostream-hl7-tls.
      - GLYCOSTREAM_HL7_TLS_CERT_FILE=/run/secrets/hl7/tls.crt
      - GLYCOSTREAM_HL7_TLS_KEY_FILE=/run/secrets/hl7/tls.key
      - GLYCOSTREAM_HL7_TLS_CLIENT_CA_FILE=/run/secrets/hl7/ca.crt
      - GLYCOSTREAM_HL7_TLS_CLIENT_NAMES=engine.hospital.example
      - GLYCOSTREAM_HL7_FEEDS=ADT=60,ORU=120,RAS=240
  - name: glycostream-pager
    files: [pager.yaml]
