# eligd with all that surrounds it, for trying out on one machine:
#
#   docker compose up --build
#   docker compose exec eligd-1 eligd status
#
# On 127.0.0.1: eligd 8080 and 8081, Kafka 9092, PostgreSQL 5432, Prometheus 9090,
# Grafana 3000 (user admin). The default secrets below are public: set
# ADMIN_TOKEN, POSTGRES_PASSWORD and GRAFANA_PASSWORD on a shared machine.
name: eligd

x-eligd: &eligd
  build: .
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  volumes:
    - ./deploy/compose.toml:/etc/eligd/eligd.toml:ro
  depends_on:
    kafka:
      condition: service_healthy
    postgres:
      condition: service_healthy

x-eligd-environment: &eligd-environment
  ELIGD_CONFIG: /etc/eligd/eligd.toml
  ELIGD_DATABASE__URL: postgres://eligd:${POSTGRES_PASSWORD:-eligd}@postgres:5432/eligd
  ELIGD_HTTP__TOKENS__ADMIN__SECRET: ${ADMIN_TOKEN:-change-this-admin-token}

services:
  eligd-1:
    <<: *eligd
    environment:
      <<: *eligd-environment
      ELIGD_HTTP__ADVERTISE: http://eligd-1:8080
    ports: ["127.0.0.1:8080:8080"]

  eligd-2:
    <<: *eligd
    environment:
      <<: *eligd-environment
      ELIGD_HTTP__ADVERTISE: http://eligd-2:8080
    ports: ["127.0.0.1:8081:8080"]

  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      CLUSTER_ID: ZWxpZ2QtY29tcG9zZS0wMQ
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # Containers and the host reach the broker by different names.
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # eligd creates its topics, with the partitions and retention that they need.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    ports: ["127.0.0.1:9092:9092"]
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 20s
      retries: 10

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: eligd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-eligd}
    ports: ["127.0.0.1:5432:5432"]
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the image's set-up server already answers on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=eligd]
      interval: 5s
      timeout: 5s
      retries: 20

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.2.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-admin}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/eligd.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/eligd.yml:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]

volumes:
  grafana:
  kafka:
  postgres:
  prometheus:
