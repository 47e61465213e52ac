"""The engine and the services that run it on Kafka and Redis. Internal."""
