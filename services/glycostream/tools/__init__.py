"""The commands that people run beside the services: demo, doctor, bench, replay and the rest."""
