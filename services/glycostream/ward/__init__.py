"""The ward page: who needs attention now, why, and who has seen to it."""

from glycostream.ward.app import create_ward_app
from glycostream.ward.users import sign_in_link

__all__ = ["create_ward_app", "sign_in_link"]
