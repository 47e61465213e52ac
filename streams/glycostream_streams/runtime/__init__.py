"""What every long-running service shares: Kafka access, topics, logs, probes and shutdown."""
