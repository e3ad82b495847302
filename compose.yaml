# Kafka, and three instances of the weather example on ports 8081 to 8083:
#   MILLRACE_TOKEN=secret docker compose up --build

x-instance: &instance
  build: .
  # A 303 would name a host that only the compose network knows, so keys are fetched by proxy.
  command: [examples/weather/app.ts, --proxy, --standby-replicas, "1"]
  environment:
    KAFKA_BOOTSTRAP_SERVERS: kafka:19092
    MILLRACE_TOKEN: ${MILLRACE_TOKEN:?Set MILLRACE_TOKEN to the bearer token that the HTTP API is to ask for}
  depends_on:
    topics:
      condition: service_completed_successfully
  restart: on-failure
  stop_grace_period: 30s

services:
  kafka:
    image: apache/kafka:4.4.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://localhost:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1

  # The tool waits for the broker by itself.
  topics:
    image: apache/kafka:4.4.0
    depends_on: [kafka]
    entrypoint: [sh, -ec]
    command:
      - |
        for topic in weather-stations temperature-values; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --create --if-not-exists --partitions 6 --topic $$topic
        done

  weather-1:
    <<: *instance
    hostname: weather-1
    ports: ["127.0.0.1:8081:8080"]
    volumes: ["state-1:/var/lib/millrace"]

  weather-2:
    <<: *instance
    hostname: weather-2
    ports: ["127.0.0.1:8082:8080"]
    volumes: ["state-2:/var/lib/millrace"]

  weather-3:
    <<: *instance
    hostname: weather-3
    ports: ["127.0.0.1:8083:8080"]
    volumes: ["state-3:/var/lib/millrace"]

volumes:
  state-1:
  state-2:
  state-3:
