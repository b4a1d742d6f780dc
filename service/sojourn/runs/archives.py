"""Many runs, with all that they used, as one ZIP file that verifies and replays on its own."""

import json
import os
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

from sojourn.calculations.registry import find
from sojourn.documents import canonical, digest, digest_of
from sojourn.errors import ConflictError, ErasedError, InvalidRequestError, NotFoundError
from sojourn.readers.files.archives import DAMAGE
from sojourn.runs import audit, bundles, signatures
from sojourn.runs.service import Service
from sojourn.store import chain, contents, retirement, runs
from sojourn.store.contents import PIECE, Content
from sojourn.store.details import RunDetails
from sojourn.store.engines import create_private

MOST_RUNS = 200_000
"""In one file. A pruning holds something of each in memory."""
_FORMAT = 1
_MANIFEST, _RUNS = "archive.json", "runs.jsonl"


class Pruned(NamedTuple):
    removed: int
    kept: int
    """Since other runs use what they made."""
    gone_already: int


def _hash_of(file: IO[bytes]) -> str:
    with file:
        return digest_of(iter(partial(file.read, PIECE), b""))


def create(service: Service, path: Path, before: datetime, kinds: Collection[str]) -> int:
    """Of the oldest runs that match; it gives their number."""
    audit.require_new(path)
    matching = retirement.finished_before(service.database, before, [find(k).name for k in kinds])
    create_private(path)
    try:
        with path.open("r+b") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                count = _fill(service, archive, islice(matching, MOST_RUNS))
            file.flush()
            os.fsync(file.fileno())  # the runs may next be pruned
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    return count


def _fill(service: Service, archive: zipfile.ZipFile, rows: Iterator[dict[str, Any]]) -> int:
    sealed, needed, erased = {}, set(), []
    with archive.open(_RUNS, "w", force_zip64=True) as lines:
        for row in rows:
            sealed[row["id"]] = chain.seal("run", row)[1]
            needed |= bundles.hashes_needed(runs.from_columns(row))
            lines.write(canonical(row) + b"\n")
    if not sealed:
        raise NotFoundError("no finished run matches")
    if run_id := chain.first_unsealed(service.database, "run", sealed):
        raise ConflictError(f"the run {run_id} is not as it was sealed: run `sojourn audit verify`")
    for content_hash in sorted(needed):
        try:
            archive.writestr(bundles.path_of(content_hash), service.read(content_hash).data)
        except ErasedError:
            erased.append(content_hash)
    about = {"runs": len(sealed), "runs_hash": _hash_of(archive.open(_RUNS)), "erased": erased}
    manifest = canonical({"format": _FORMAT, "head": audit.head(service), **about})
    archive.writestr(_MANIFEST, manifest)
    if signed := signatures.sign(service.settings, archive=digest(manifest)):
        archive.writestr(signatures.FILE, signed)
    return len(sealed)


class Archive:
    def __init__(self, file: zipfile.ZipFile):
        self._file = file
        self._manifest = json.loads(file.read(_MANIFEST))
        if self._manifest["format"] != _FORMAT:
            raise InvalidRequestError("the archive is from a newer Sojourn")

    def rows(self) -> Iterator[dict[str, Any]]:
        with self._file.open(_RUNS) as lines:
            yield from map(json.loads, lines)

    def records(self) -> Iterator[runs.RunRecord]:
        return map(runs.from_columns, self.rows())

    def verify(self, public_key: bytes | None = None) -> int:
        """Raises unless it is whole; and gives the number of its runs."""
        file = self._file
        if public_key is not None:
            signed = file.read(signatures.FILE) if signatures.FILE in file.namelist() else None
            signatures.require(signed, public_key, archive=digest(file.read(_MANIFEST)))
        if _hash_of(file.open(_RUNS)) != self._manifest["runs_hash"]:
            raise InvalidRequestError("the archive's list of runs has been edited")
        needed = {own for record in self.records() for own in bundles.hashes_needed(record)}
        for content_hash in sorted(needed - self.erased):
            if _hash_of(file.open(bundles.path_of(content_hash))) != content_hash:
                raise InvalidRequestError(f"the archive's content {content_hash} has been edited")
        return int(self._manifest["runs"])

    @property
    def erased(self) -> set[str]:
        """Contents that had been erased when it was made."""
        return set(self._manifest["erased"])

    def find(self, run_id: str) -> runs.RunRecord:
        if row := next((row for row in self.rows() if row["id"] == run_id), None):
            return runs.from_columns(row)
        raise NotFoundError(f"the archive has no run {run_id[:100]!r}")

    def bundle(self, record: runs.RunRecord) -> bytes:
        def read(content_hash: str) -> Content:
            if content_hash in self._manifest["erased"]:
                raise ErasedError(f"the content {content_hash} had been erased")
            return Content(self._file.read(bundles.path_of(content_hash)))

        return bundles.write(record, read, None)


def extract(path: Path, run_id: str, bundle: Path) -> None:
    audit.require_new(bundle)
    with opened(path) as archive:
        data = archive.bundle(archive.find(run_id))
    create_private(bundle)
    bundle.write_bytes(data)


@contextmanager
def opened(path: Path) -> Iterator[Archive]:
    try:
        with zipfile.ZipFile(path) as file:
            yield Archive(file)
    except (*DAMAGE, LookupError, TypeError, ValueError) as error:
        raise InvalidRequestError(
            f"{path} is not a whole archive ({type(error).__name__})"
        ) from None


def prune(service: Service, path: Path, kept_at: str, caller: str, dry_run: bool) -> Pruned:
    """Remove from the database the runs that the archive holds, exactly as they are stored."""
    with opened(path) as archive:
        count, erased = archive.verify(), archive.erased
        archived = dict(chain.seal("run", row) for row in archive.rows())
    if again := next((own for own in erased if contents.is_held(service.database, own)), None):
        raise ConflictError(f"the archive lacks the content {again}, which is stored: make another")
    if run_id := chain.first_unsealed(service.database, "run", archived):
        raise ConflictError(f"the archive's run {run_id} is not as this database sealed it")
    going = {
        row["id"]: retirement.needs_of(RunDetails.from_stored(row["details"]))
        for row in retirement.between(service.database, min(archived), max(archived))
        if row["id"] in archived
    }
    about = {"kept_at": kept_at, "archive_hash": _hash_of(path.open("rb"))}
    removed = retirement.prune(service.database, going, caller, about, dry_run)
    return Pruned(removed, len(going) - removed, count - len(going))
