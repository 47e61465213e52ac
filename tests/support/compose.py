"""Runs docker-compose.yml's services as processes, with their own commands and environment.

Only places change. Each container's port becomes a free loopback port, and each volume a folder.
So a port or path that the file names wrongly leads nowhere here either.
"""

import re
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import psycopg
import yaml

from glycostream import local
from tests.support.programs import require_program

CHECKOUT = Path(__file__).parents[2]
COMPOSE_FILE = CHECKOUT / "docker-compose.yml"
_PROGRAMS = {"prometheus": "prometheus", "alertmanager": "prometheus-alertmanager"}


def read_services(folder):
    """Read the services, with the passwords that `make .env` would write."""
    script = CHECKOUT / "scripts" / "new_passwords.py"
    subprocess.run([sys.executable, script, folder / ".env"], check=True)
    passwords = dict(line.split("=") for line in (folder / ".env").read_text().splitlines())
    text = re.sub(r"\$\{(\w+):\?[^}]*}", lambda m: f"p{passwords[m[1]]}", COMPOSE_FILE.read_text())
    return yaml.safe_load(text)["services"]


class Compose(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.services = read_services(folder)
        self.ports = defaultdict(local.free_port)  # By service, and port in its container.
        self.running = {}

    def published_url(self, name):
        [mapping] = self.services[name]["ports"]
        return f"http://127.0.0.1:{self.ports[name, mapping.rpartition(':')[2]]}"

    def environment(self, name):
        return {
            key: str(self.ports[name, value]) if key.endswith("_PORT") else self.moved(name, value)
            for key, value in self.services[name].get("environment", {}).items()
        }

    def command(self, name):
        return [self.moved(name, word) for word in self.services[name]["command"]]

    def is_healthy(self, name):
        """Run its health check. Only Python and bash can stand in for an image's programs."""
        _, program, *words = (
            self.moved(name, w) for w in self.services[name]["healthcheck"]["test"]
        )
        program = {"python": sys.executable, "bash": "bash"}[program]
        return subprocess.run([program, *words], capture_output=True).returncode == 0

    def moved(self, name, text):
        """Turn the addresses and paths that a container sees into ours."""
        for volume in self.services[name].get("volumes", []):
            source, target = volume.split(":")[:2]
            if re.search(pattern := rf"(^|=){re.escape(target)}(?=/|$)", text):
                return re.sub(pattern, rf"\g<1>{self._volume(name, source)}", text)

        def address(match):
            host = match[1] if match[1] in self.services else name
            return f"127.0.0.1{match[2]}{self.ports[host, match[3]]}"

        hosts = "|".join([*self.services, r"0\.0\.0\.0", r"127\.0\.0\.1"])
        return re.sub(rf"\b({hosts})([:/])(\d+)\b", address, text).replace("0.0.0.0", "127.0.0.1")

    def start(self, name):
        """Start a service. Only the servers are waited for."""
        if name in _PROGRAMS:
            command = [require_program(_PROGRAMS[name]), *self.command(name)]
            process = local.Process(name, command, self.folder / f"{name}.log")
        elif "build" in self.services[name]:
            process = self.program(name)
        else:
            process = {"kafka": self._kafka, "redis": self._redis, "postgres": self._postgres}[
                name
            ]()
        self.running[name] = self.enter_context(process)
        return process

    def program(self, name, *words):
        """Prepare a container of our own image, as `docker compose run` would."""
        first, *rest = words or self.command(name)
        process = local.Service(first, self.environment(name), self.folder, rest)
        process.log_path = self.folder / f"{name}-{first}.log"
        return process

    def _volume(self, name, source):
        path = self.folder / "volumes" / source
        if not source.startswith("./"):
            path.mkdir(parents=True, exist_ok=True)
        elif not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if (CHECKOUT / source).is_dir() else shutil.copy)(
                CHECKOUT / source, path
            )
            for file in [path] if path.is_file() else path.glob("*.yml"):
                # The wait for a first scrape is the one thing that is cut short.
                text = file.read_text().replace("_interval: 15s", "_interval: 1s")
                file.write_text(self.moved(name, text))
        return path

    def _kafka(self):
        require_program("java")
        require_program("mvn")
        self.kafka_properties = {
            key.removeprefix("KAFKA_").lower().replace("_", "."): value
            for key, value in self.environment("kafka").items()
            if key.startswith("KAFKA_")
        }
        broker = local.apache_kafka(self.folder / "kafka", self.kafka_properties)
        broker.port = int(self.published_url("kafka").rpartition(":")[2])
        return broker

    def _redis(self):
        server = local.valkey(self.folder, *self.command("redis")[1:])
        self.ports["redis", "6379"] = server.port
        return server

    def _postgres(self):
        server = self.enter_context(local.postgres(self.folder))
        self.ports["postgres", "5432"] = server.port
        user, password, database = (
            self.environment("postgres")[f"POSTGRES_{key}"] for key in ("USER", "PASSWORD", "DB")
        )
        with psycopg.connect(server.url, autocommit=True) as connection:
            connection.execute(f"CREATE ROLE {user} SUPERUSER LOGIN PASSWORD '{password}'")
            connection.execute(f"CREATE DATABASE {database} OWNER {user}")
        return server
