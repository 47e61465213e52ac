"""The ward page: who needs attention now, why, and who has seen to it."""

from glycostream.ward.app import create_ward_app

__all__ = ["create_ward_app"]
