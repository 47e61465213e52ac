"""Starts the demo's servers and services, and ends them all together."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from glycostream.tools.local import Process, Server, ServiceProcess, redis_server, tansu
from glycostream.tools.local.reaper import temporary_folder
from glycostream_streams.runtime.topics import TopicSettings, ensure_topics
from glycostream_streams.settings import KafkaSettings, SiteSettings

PARTITIONS: Final = 2
# Input comes faster than real time, so a worker's lag says nothing of the patients' clock.
_NEVER_LATE: Final = {"late_after_s": "1e9", "delayed_after_s": "1e9"}


class _DemoKafkaSettings(KafkaSettings, TopicSettings):
    """The demo's own broker, whatever the environment says."""


@dataclass
class Stack:
    """What is running, and the settings that reach it."""

    folder: Path
    exits: ExitStack
    env: dict[str, str]
    processes: list[Process] = field(default_factory=list)

    @property
    def kafka(self) -> KafkaSettings:
        """The settings for a client of the broker."""
        return _DemoKafkaSettings.model_construct(
            kafka_brokers=self.env["GLYCOSTREAM_KAFKA_BROKERS"], partitions=PARTITIONS
        )

    @property
    def services(self) -> list[ServiceProcess]:
        """The processes that are glycostream's own."""
        return [process for process in self.processes if isinstance(process, ServiceProcess)]

    def describe(self) -> str:
        """Name each process and, for a server, its version and where it came from."""
        return ", ".join(
            str(each.program if isinstance(each, Server) and each.program else each.name)
            for each in self.processes
        )

    def add(self, starting: AbstractContextManager[Server]) -> Server:
        """Start a server, and give its address to the services that start after it."""
        server = self.exits.enter_context(starting)
        self.processes.append(server)
        self.env |= server.env
        return server

    def start_service(self, name: str, **settings: str) -> ServiceProcess:
        """Start a service, without waiting for it. Settings are named as their fields are."""
        env = self.env | _variables(settings)
        service = self.exits.enter_context(ServiceProcess(name, env, self.folder))
        self.processes.append(service)
        return service

    def wait_ready(self) -> None:
        """Wait for every service."""
        for service in self.services:
            service.wait_ready()

    def errors_logged(self) -> list[str]:
        """List what the services have logged as errors, since their logs go with the folder."""
        return [f"{each.name}: {error}" for each in self.services for error in each.errors_logged()]

    def check(self) -> None:
        """Raise LocalError if any process has ended."""
        for process in self.processes:
            process.check()


@contextmanager
def pipeline(site: SiteSettings) -> Iterator[Stack]:
    """Start a broker, Redis, intake and a worker, with the site's clinical settings."""
    with ExitStack() as exits:
        folder = exits.enter_context(temporary_folder())
        stack = Stack(folder, exits, _variables(site.model_dump(exclude_none=True)))
        for server in (tansu(folder), redis_server(folder)):
            stack.add(server)
        ensure_topics(stack.kafka)
        stack.start_service("worker", **_NEVER_LATE)
        stack.start_service("intake", clock="simulated")
        yield stack


def _variables(settings: dict[str, str]) -> dict[str, str]:
    return {f"GLYCOSTREAM_{name.upper()}": str(value) for name, value in settings.items()}
