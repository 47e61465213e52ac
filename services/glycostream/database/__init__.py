"""Access to PostgreSQL for every service: the pool, the shared queries and the migrations."""
