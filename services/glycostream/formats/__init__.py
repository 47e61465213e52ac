"""Other systems' formats, turned into events. Nothing here knows of HTTP, Kafka or a database."""
