"""Bulky or personal bytes, stored once under their hash and apart from the records."""

import io
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import count, takewhile
from typing import Any, BinaryIO

import pyarrow as pa
import sqlalchemy as sa

from sojourn.documents import digest, digest_of
from sojourn.errors import ConflictError, ErasedError
from sojourn.store import shorthand
from sojourn.store.database import Database, lock
from sojourn.store.inserts import Rows, insert_together
from sojourn.store.tables import content_pieces, contents, released_contents

JSON = "application/json"
PARQUET = "application/vnd.apache.parquet"
PIECE = 8 * 2**20
"""Larger data is stored in pieces of so many bytes. It is part of the format, and never changes."""

_BLANKS = bytes.maketrans(b"01", b" \t")
_ONE = contents.select().where(contents.c.hash == sa.bindparam("hash"))
_HELD = sa.select(contents.c.hash).where(
    contents.c.hash.in_(sa.bindparam("hashes", expanding=True))
)
_ONE_PIECE = sa.select(content_pieces.c.data).where(
    content_pieces.c.hash == sa.bindparam("hash"), content_pieces.c.piece == sa.bindparam("piece")
)


@dataclass(frozen=True)
class Content:
    data: bytes
    media_type: str = JSON
    personal: bool = False
    """Whether it is about individual people. Only such content can be erased."""
    is_of_one_run: bool = False

    @cached_property
    def hash(self) -> str:
        return digest(self.data)

    def of_run(self, run_id: str) -> "Content":
        """The same JSON, with the random end of the run's id spelt after it in spaces and tabs. Two
        people's equal data are then stored, and erased, apart."""
        spelt = f"{int(run_id[-17:].replace('-', ''), 16):064b}".encode().translate(_BLANKS)
        return Content(self.data + spelt, self.media_type, self.personal, is_of_one_run=True)


Reader = Callable[[str], Content]
"""Gives the content that has a hash."""


def packed(items: Iterable[Content]) -> list[dict[str, Any]]:
    """Rows for `insert`, made before the write lock is taken. One order keeps out deadlocks."""
    return [_row(item) for item in sorted(items, key=lambda item: item.hash)]


def _row(item: Content) -> dict[str, Any]:
    compression, data = None, item.data
    if item.is_of_one_run:
        compression, data = shorthand.NAME, shorthand.deflated(data)
    elif item.media_type == JSON:
        compression, data = "zstd", pa.compress(data, "zstd", asbytes=True)
    described = {"hash": item.hash, "media_type": item.media_type, "personal": item.personal}
    return described | {"size": len(item.data), "compression": compression, "data": data}


def insert(connection: sa.Connection, rows: list[dict[str, Any]], *beside: Rows) -> None:
    """Other tables' rows may go `beside` them."""
    whole = []
    for row in rows:
        if len(row["data"]) > PIECE:
            _insert_pieces(connection, row["hash"], row["data"])
        whole.append(row if len(row["data"]) <= PIECE else row | {"data": b""})
    insert_together(connection, Rows(contents, whole, "ON CONFLICT DO NOTHING"), *beside)


def _insert_pieces(connection: sa.Connection, content_hash: str, data: bytes) -> None:
    lock(connection, content_hash)
    if not held(connection, {content_hash}):
        for piece, first in enumerate(range(0, len(data), PIECE)):
            row = {"hash": content_hash, "piece": piece, "data": data[first : first + PIECE]}
            connection.execute(content_pieces.insert(), row)


def held(connection: sa.Connection, hashes: Collection[str]) -> set[str]:
    return set(connection.scalars(_HELD, {"hashes": list(hashes)}))


def require(connection: sa.Connection, hashes: set[str]) -> None:
    if hashes and held(connection, hashes) != hashes:
        raise ErasedError("the data was erased while the run was computed")


def delete_personal(connection: sa.Connection, content_hash: str) -> bool:
    own = contents.delete().where(contents.c.hash == content_hash, contents.c.personal)
    if not connection.execute(own).rowcount:
        return False
    connection.execute(content_pieces.delete().where(content_pieces.c.hash == content_hash))
    return True


def release(connection: sa.Connection, hashes: Sequence[str]) -> None:
    """Delete those that no record holds any longer."""
    if hashes:
        connection.execute(released_contents.insert(), [{"hash": own} for own in hashes])
        for table in (contents, content_pieces):
            released = table.c.hash.in_(sa.select(released_contents.c.hash))
            connection.execute(table.delete().where(released))
        connection.execute(released_contents.delete())


def is_held(database: Database, content_hash: str) -> bool:
    with database.reading() as connection:
        return bool(held(connection, [content_hash]))


def is_personal(database: Database, content_hash: str) -> bool:
    """False too for one that has been erased."""
    query = sa.select(contents.c.personal).where(contents.c.hash == content_hash)
    with database.reading() as connection:
        return bool(connection.scalar(query))


def total_size(database: Database, hashes: Collection[str]) -> int:
    query = sa.select(sa.func.sum(contents.c.size)).where(contents.c.hash.in_(hashes))
    with database.reading() as connection:
        return int(connection.scalar(query) or 0)


def _piece(connection: sa.Connection, content_hash: str, piece: int) -> bytes:
    """Empty after the last."""
    return _as_bytes(connection.scalar(_ONE_PIECE, {"hash": content_hash, "piece": piece}) or b"")


def _as_bytes(data: object) -> bytes:
    """SQLite lets an edit put text, or a number, where bytes belong."""
    return data if isinstance(data, bytes) else str(data).encode()


def unpacked(connection: sa.Connection, row: sa.Row[Any]) -> Iterator[bytes]:
    """A stored content's bytes, in order. Damage gives other bytes, and no error."""
    pieces: Iterator[bytes] = iter([_as_bytes(row.data)])
    if not row.data:
        pieces = takewhile(bool, (_piece(connection, row.hash, piece) for piece in count()))
    if not row.compression:
        yield from pieces
        return
    with suppress(OSError, ValueError, MemoryError):
        data = b"".join(pieces)
        if row.compression == shorthand.NAME:
            yield shorthand.inflated(data)
        else:
            yield pa.decompress(data, row.size, row.compression, True)


def _stored(connection: sa.Connection, content_hash: str) -> sa.Row[Any]:
    row = connection.execute(_ONE, {"hash": content_hash}).first()
    if row is None:
        raise ErasedError(f"the content {content_hash} has been erased")
    return row


def _damaged(content_hash: str) -> ConflictError:
    return ConflictError(f"the content {content_hash} is damaged: restore it from a backup")


def read(database: Database, content_hash: str) -> Content:
    """The content, checked against its hash."""
    with database.reading() as connection:
        return read_on(connection, content_hash)


def read_on(connection: sa.Connection, content_hash: str) -> Content:
    row = _stored(connection, content_hash)
    content = Content(b"".join(unpacked(connection, row)), row.media_type, row.personal)
    if content.hash != content_hash:
        raise _damaged(content_hash)
    return content


def open_file(database: Database, content_hash: str) -> BinaryIO:
    """The same as a file, of which only a piece is in memory at a time."""
    with database.reading() as connection:
        row = _stored(connection, content_hash)
        in_pieces = not (row.data or row.compression)
        if in_pieces and digest_of(unpacked(connection, row)) != content_hash:
            raise _damaged(content_hash)
    if in_pieces:
        return io.BufferedReader(_Pieces(database, content_hash, row.size))
    return io.BytesIO(read(database, content_hash).data)


class _Pieces(io.RawIOBase):
    def __init__(self, database: Database, content_hash: str, size: int):
        self._database = database
        self._hash = content_hash
        self._size = size
        self._position = 0
        self._at_hand = -1, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        piece, first = divmod(self._position, PIECE)
        if self._at_hand[0] != piece:
            with self._database.reading() as connection:
                self._at_hand = piece, _piece(connection, self._hash, piece)
        data = memoryview(self._at_hand[1])[first : first + len(buffer)]
        if not data:
            raise ErasedError(f"the content {self._hash} has been erased")
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
