"""Run ids and timestamps. An id is a version 7 UUID, so ids sort as their times do."""

import secrets
import uuid
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_VERSION = 7 << 76
_VARIANT = 0b10 << 62  # that of RFC 9562


def timestamp(moment: datetime | None = None) -> str:
    return (moment or datetime.now(UTC)).replace(tzinfo=None).isoformat("T", "microseconds") + "Z"


def new_id(moment: datetime) -> str:
    return id_of(moment, secrets.randbits(62))


def first_id(moment: datetime) -> str:
    """The lowest id that a run made at `moment` could have."""
    return id_of(moment, 0)


def last_id(moment: datetime) -> str:
    return id_of(moment, 2**62 - 1)


def id_of(moment: datetime, random_bits: int) -> str:
    """From the top: 48 bits of milliseconds, the version, 12 bits of further microseconds, the
    variant, and 62 random bits."""
    since_epoch = max((moment - _EPOCH) // timedelta(microseconds=1), 0)
    milliseconds, microseconds = divmod(since_epoch, 1000)
    bits = milliseconds << 80 | _VERSION | microseconds << 64 | _VARIANT | random_bits
    return str(uuid.UUID(int=bits))


def parse_id(text: str) -> str | None:
    try:
        return str(uuid.UUID(text))
    except ValueError:
        return None
