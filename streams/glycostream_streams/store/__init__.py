"""Patient state outside a worker: current in Redis, and as snapshots in Kafka."""
