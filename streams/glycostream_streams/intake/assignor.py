"""Gives every input partition to one instance: a tick speaks for all of them."""

from collections.abc import Iterable, Mapping

from aiokafka.cluster import ClusterMetadata
from aiokafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)

_ACTIVE = b"active"


class OneActiveAssignor(AbstractPartitionAssignor):
    """The active instance stays active when a standby joins or leaves."""

    name = "glycostream-one-active"
    _is_active = False  # aiokafka calls an assignor through its class.

    @classmethod
    def assign(
        cls, cluster: ClusterMetadata, members: Mapping[str, ConsumerProtocolMemberMetadata]
    ) -> dict[str, ConsumerProtocolMemberAssignment]:
        chosen = min(members, key=lambda member: (members[member].user_data != _ACTIVE, member))
        everything = [
            (topic, sorted(cluster.partitions_for_topic(topic) or ()))
            for topic in sorted(members[chosen].subscription)
        ]
        return {
            member: ConsumerProtocolMemberAssignment(0, everything if member == chosen else [], b"")
            for member in members
        }

    @classmethod
    def metadata(cls, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
        return ConsumerProtocolMemberMetadata(0, list(topics), _ACTIVE if cls._is_active else b"")

    @classmethod
    def on_assignment(cls, assignment: ConsumerProtocolMemberAssignment) -> None:
        cls._is_active = bool(assignment.partitions())
