"""Who may do what."""

import re
import secrets
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple, get_args

from sojourn.documents import digest
from sojourn.errors import InvalidRequestError, UnauthorisedError
from sojourn.runs.service import Service, Sight
from sojourn.settings import Role
from sojourn.store import keys

Right = Literal["read", "read people", "write", "quote", "approve", "erase"]

_RIGHTS: dict[str, tuple[Right, ...]] = {
    "reader": ("read", "read people"),
    "analyst": ("read", "write", "quote"),
    "writer": ("read", "read people", "write", "quote"),
    "approver": ("read", "read people", "approve"),
    "quoter": ("quote", "read people"),
    "admin": get_args(Right),
}


class Caller(NamedTuple):
    name: str
    role: str
    """A token may give several, which are joined by commas."""

    def may(self, right: Right) -> bool:
        return any(right in _RIGHTS.get(own, ()) for own in self.role.split(", "))

    @property
    def sight(self) -> Sight:
        if not self.may("read"):
            return Sight(self.may("read people"), self.name)
        # A quoter's sight of people is of its own quotes, and adds nothing to another role's.
        roles = (_RIGHTS.get(own, ()) for own in self.role.split(", "))
        return Sight(any({"read", "read people"} <= {*rights} for rights in roles))


def roles_that_may(*rights: Right) -> list[str]:
    """Those that have any of them."""
    return [role for role, own in _RIGHTS.items() if set(own) & set(rights)]


ANONYMOUS = Caller("anonymous", "admin")
COMMAND_LINE = "command-line"
RESERVED = (ANONYMOUS.name, COMMAND_LINE, "sojourn")
TRUSTED_SECONDS = 0.25
"""For how long a server may admit a key without looking it up again."""


def create_key(service: Service, name: str, role: Role, expires: datetime | None = None) -> str:
    """The key itself, which is not kept. It is random enough that a fast hash protects it."""
    if not re.fullmatch(r"[\w.@-]{1,100}", name) or name in RESERVED:
        raise InvalidRequestError(
            "a key's name is letters, digits and . @ _ -, and is not a reserved one"
        )
    key = f"sojourn_{secrets.token_urlsafe(32)}"
    keys.insert(service.database, name, role, digest(key.encode()), expires)
    return key


def revoke_key(service: Service, name: str) -> None:
    """Returns once no server admits the key."""
    keys.revoke(service.database, name)
    time.sleep(TRUSTED_SECONDS)


def list_keys(service: Service) -> list[dict[str, Any]]:
    return keys.listed(service.database)


def keys_are_on(service: Service) -> bool:
    """They stay on when the last is revoked, so that revoking never opens the service."""
    return bool(service.settings.oidc_issuer) or keys.any_made(service.database)


def identify(service: Service, offered: Sequence[str]) -> Caller:
    """By the first of the keys offered that is ours. A gateway may have added one of its own."""
    until = datetime.now(UTC) + timedelta(seconds=TRUSTED_SECONDS)
    for key in offered:
        if found := keys.holder(service.database, digest(key.encode()), until):
            return Caller(*found)
    if keys_are_on(service):
        raise UnauthorisedError(
            "the key is unknown, revoked or expired"
            if offered
            else "send a key, as 'Authorization: Bearer <key>'"
        )
    return ANONYMOUS
