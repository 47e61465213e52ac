"""What `glycostream bench` runs beside the pipeline, each as `python -m` with these variables:

BROKER, NAME (it reads NAME.in and writes NAME.out), and for `direct`, REDIS_URL.
A `backfill` record fills a patient's window before the measurement.
"""
