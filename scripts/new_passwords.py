"""Usage: new_passwords.py FILE. Writes the passwords that docker-compose.yml asks for."""

import os
import secrets
import sys

NAMES = ("POSTGRES_PASSWORD", "VIEWER_PASSWORD", "REDIS_PASSWORD", "GRAFANA_PASSWORD")

if __name__ == "__main__":
    os.umask(0o077)
    # Never over an old file: the databases keep the passwords that they were created with.
    with open(sys.argv[1], "x") as file:
        file.writelines(f"{name}={secrets.token_hex(24)}\n" for name in NAMES)
    print(f"Wrote new passwords to {sys.argv[1]}.")
