"""Who may do what."""

import re
import secrets
from typing import Any, Literal, NamedTuple, get_args

from sojourn.documents import digest
from sojourn.errors import InvalidRequestError, UnauthorisedError
from sojourn.runs.service import Service
from sojourn.store import keys

Role = Literal["reader", "writer", "admin"]


class Caller(NamedTuple):
    name: str
    role: str

    def may(self, role: Role) -> bool:
        return get_args(Role).index(self.role) >= get_args(Role).index(role)


ANONYMOUS = Caller("anonymous", "admin")
COMMAND_LINE = "command-line"


def create_key(service: Service, name: str, role: Role) -> str:
    """The key itself, which is not kept. It is random enough that a fast hash protects it."""
    if not re.fullmatch(r"[\w.@-]{1,100}", name) or name in (
        ANONYMOUS.name,
        COMMAND_LINE,
        "sojourn",
    ):
        raise InvalidRequestError(
            "a key's name is letters, digits and . @ _ -, and is not a reserved one"
        )
    key = f"sojourn_{secrets.token_urlsafe(32)}"
    keys.insert(service.database, name, role, digest(key.encode()))
    return key


def revoke_key(service: Service, name: str) -> None:
    keys.revoke(service.database, name)


def list_keys(service: Service) -> list[dict[str, Any]]:
    return keys.listed(service.database)


def keys_are_on(service: Service) -> bool:
    """They stay on when the last is revoked, so that revoking never opens the service."""
    return keys.any_made(service.database)


def identify(service: Service, key: str | None) -> Caller:
    if key and (found := keys.holder(service.database, digest(key.encode()))):
        return Caller(*found)
    if keys_are_on(service):
        raise UnauthorisedError(
            "the key is unknown or revoked"
            if key
            else "send a key, as 'Authorization: Bearer <key>'"
        )
    return ANONYMOUS
