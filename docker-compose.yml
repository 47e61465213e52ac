# One site on one machine. `make .env` writes the passwords; docs/operator/operations.md has the rest.
name: glycostream

x-container: &container
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

# A later file overrides an earlier one. In the raw format `$` and ` #` are part of a value.
x-env-files:
  - &kafka-env deploy/compose/kafka.env
  - &redis-env deploy/compose/redis.env
  - &database-env deploy/compose/database.env
  - &hl7-env deploy/compose/hl7.env
  - &site-env {path: site.env, required: false, format: raw}
  - &pager-env {path: pager.env, required: false, format: raw}

x-glycostream: &glycostream
  <<: *container
  # One image for all, which `setup` builds. None is published, so none may be pulled.
  image: glycostream:0.4.0
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 20s
  env_file: [*kafka-env, *site-env]

x-service: &service
  <<: *glycostream
  depends_on:
    setup:
      condition: service_completed_successfully
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - >-
        import http.client as h; c = h.HTTPConnection("127.0.0.1:8081");
        c.request("GET", "/readyz"); raise SystemExit(c.getresponse().status != 200)
    interval: 10s
    timeout: 5s
    start_period: 3m

# `environment` overrides every file, so it holds only what the rest of this file depends on.
x-settings: &settings
  GLYCOSTREAM_HEALTH_HOST: 0.0.0.0
  GLYCOSTREAM_HEALTH_PORT: "8081"
  # Compose restarts a container that exits, and never one that is only unhealthy.
  GLYCOSTREAM_STALL_EXIT_S: "30"
  # The raw format leaves the quotes on NAME="value".
  GLYCOSTREAM_STRIP_QUOTES: "true"

services:
  kafka:
    <<: *container
    image: apache/kafka:4.1.1
    environment:
      CLUSTER_ID: Z2x5Y29zdHJlYW0ta2Fmaw
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:19093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://0.0.0.0:19092,OUTSIDE://0.0.0.0:9092,CONTROLLER://127.0.0.1:19093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "3"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/19092"]
      interval: 10s
      start_period: 1m

  redis:
    <<: *container
    image: redis:7.4.6-alpine
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?run make .env}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run make .env}
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 10s

  postgres:
    <<: *container
    image: postgres:16.10-alpine
    environment:
      POSTGRES_USER: glycostream
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make .env}
      POSTGRES_DB: glycostream
    shm_size: 256m
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, because the server that creates the database listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=glycostream]
      interval: 10s
      start_period: 1m

  # Topics only. The recorder migrates the database, so that no alert waits for PostgreSQL.
  setup:
    <<: *glycostream
    build: .
    restart: "no"
    command: [setup, --wait-s, "120"]
    environment: *settings
    depends_on:
      kafka:
        condition: service_healthy

  intake:
    <<: *service
    command: [intake]
    environment: *settings

  worker:
    <<: *service
    command: [worker]
    env_file: [*kafka-env, *redis-env, *site-env]
    environment: *settings

  pager:
    <<: *service
    command: [pager]
    env_file: [*kafka-env, *site-env, *pager-env]
    environment: &pager
      <<: *settings
      GLYCOSTREAM_PAGER_CONFIG: /etc/glycostream/pager.yaml
    volumes: ["./deploy/pager.yaml:/etc/glycostream/pager.yaml:ro"]

  recorder:
    <<: *service
    command: [recorder]
    env_file: [*kafka-env, *database-env, *site-env]
    environment:
      <<: *settings
      GLYCOSTREAM_VIEWER_PASSWORD: ${VIEWER_PASSWORD:?run make .env}

  gateway:
    <<: *service
    command: [gateway]
    env_file: [*kafka-env, *database-env, *site-env]
    environment: &gateway
      <<: *settings
      GLYCOSTREAM_GATEWAY_HOST: 0.0.0.0
      GLYCOSTREAM_GATEWAY_PORT: "8080"
      GLYCOSTREAM_TOKENS_FILE: /var/lib/glycostream/tokens.json
    ports: ["127.0.0.1:8080:8080"]
    tmpfs: [] # Large uploads wait in /tmp, which a volume keeps out of memory.
    volumes: ["tokens:/var/lib/glycostream", /tmp]

  hl7:
    <<: *service
    command: [hl7]
    env_file: [*kafka-env, *hl7-env, *site-env]
    environment: &hl7
      <<: *settings
      GLYCOSTREAM_HL7_PORT: "2575"
    ports: ["${HL7_ADDRESS:-127.0.0.1}:2575:2575"]
    volumes: ["./hl7-files:/etc/glycostream/hl7:ro"]

  doctor:
    <<: *glycostream
    profiles: [tools]
    restart: "no"
    command: [doctor]
    env_file: [*kafka-env, *redis-env, *database-env, *hl7-env, *site-env, *pager-env]
    environment:
      <<: [*pager, *gateway, *hl7]
      GLYCOSTREAM_VIEWER_PASSWORD: ${VIEWER_PASSWORD:?run make .env}
    volumes:
      - ./deploy/pager.yaml:/etc/glycostream/pager.yaml:ro
      - ./hl7-files:/etc/glycostream/hl7:ro
      - tokens:/var/lib/glycostream:ro

  simulator:
    <<: *service
    profiles: [simulated]
    command: [send, --simulate, "8"]
    environment: *settings
    healthcheck:
      disable: true

  prometheus:
    <<: *container
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s

  alertmanager:
    <<: *container
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]
      interval: 10s

  grafana:
    <<: *container
    image: grafana/grafana:12.2.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_SNAPSHOTS_EXTERNAL_ENABLED: "false"
      GLYCOSTREAM_POSTGRES_HOST: postgres:5432
      GLYCOSTREAM_POSTGRES_DATABASE: glycostream
      GLYCOSTREAM_POSTGRES_SSLMODE: disable
      GLYCOSTREAM_VIEWER_PASSWORD: ${VIEWER_PASSWORD:?run make .env}
      GLYCOSTREAM_PROMETHEUS_URL: http://prometheus:9090
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 1m

volumes:
  alertmanager:
  grafana:
  kafka:
  postgres:
  prometheus:
  redis:
  tokens:
