"""A run with everything that it used, as one file that replays anywhere."""

import io
import json
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from sojourn.documents import digest
from sojourn.errors import ConflictError, InvalidRequestError, NotFoundError
from sojourn.limits import Limits
from sojourn.parameters.kit.references import Context, Reference, SetReference
from sojourn.parameters.kit.schema import Parameter
from sojourn.readers.files import archives
from sojourn.runs import signatures
from sojourn.runs.parameter_sets import from_content
from sojourn.runs.replay import Replay, replay_from
from sojourn.runs.requests import input_hash
from sojourn.runs.results import result_hash
from sojourn.runs.service import Service
from sojourn.settings import Settings
from sojourn.store.contents import JSON, PARQUET, Content, Reader
from sojourn.store.details import RunDetails
from sojourn.store.runs import RunRecord

_FORMAT = 1
_MANIFEST = "run.json"
_NOT_WHOLE = (
    *archives.DAMAGE,
    pa.ArrowException,
    ValidationError,
    LookupError,
    TypeError,
    AttributeError,
)


class BundleReplay(Replay):
    run: str
    """The run's id where it was made."""
    input_hash: str
    """As the bundle has it. Compare it with the original run's, to know that this is that run."""
    result_hash: str | None
    """Likewise."""


def _sources(record: RunRecord) -> dict[str, str]:
    """The hash of what each pinned reference stands for."""
    versions = record.details.parameter_sets
    sources = {f"{used.name}@{used.version}": used.content_hash for used in versions}
    return sources | {used.id: used.content_hash for used in record.details.source_runs}


def path_of(content_hash: str) -> str:
    return "contents/" + content_hash.removeprefix("sha256:")


def export(service: Service, record: RunRecord) -> bytes:
    return write(record, service.read, service.settings)


def hashes_needed(record: RunRecord) -> set[str]:
    return record.details.content_hashes | set(_sources(record).values())


def write(record: RunRecord, read: Reader, signer: Settings | None) -> bytes:
    if record.unfinished:
        raise ConflictError(f"the run is still {record.status}")
    run = vars(record) | {"details": record.details.document()}
    del run["idempotency_key"]
    manifest = json.dumps({"format": _FORMAT, "run": run}, indent=1).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, manifest)
        # The manifest has the hash of everything else.
        if signer and (signed := signatures.sign(signer, bundle=digest(manifest))):
            archive.writestr(signatures.FILE, signed)
        for content_hash in sorted(hashes_needed(record)):
            archive.writestr(path_of(content_hash), read(content_hash).data)
    return buffer.getvalue()


def replay(bundle: bytes, limits: Limits, public_key: bytes | None = None) -> BundleReplay:
    """Needs no database. The bundle is checked against its own hashes, and against any public
    key, and is held to the limits."""
    try:
        with archives.open_archive(bundle, limits, "") as archive:
            manifest = json.loads(text := archives.read_part(archive, _MANIFEST))
            if public_key is not None:
                is_signed = signatures.FILE in archive.namelist()
                signed = archives.read_part(archive, signatures.FILE) if is_signed else None
                signatures.require(signed, public_key, bundle=digest(text))
            if manifest["format"] != _FORMAT:
                raise InvalidRequestError("the bundle is from a newer Sojourn", "")
            details = RunDetails.model_validate(manifest["run"]["details"])
            record = RunRecord(**manifest["run"] | {"details": details})
            sources = _sources(record)
            held = {own: _content(archive, own, limits) for own in hashes_needed(record)}
        stored_as = record.details.request_parts
        unmarked = {n: digest(held[stored_as[n]].data.rstrip()) for n in record.details.input_parts}
        if input_hash(record.kind, details.changed(input_parts=unmarked)) != record.input_hash:
            raise InvalidRequestError("the bundle's request does not match its input_hash", "")

        hashes = {entry.name: entry.values_hash for entry in record.details.tables}
        if record.status == "succeeded" and result_hash(hashes) != record.result_hash:
            raise InvalidRequestError("the bundle's tables do not match its result_hash", "")

        def resolve(reference: Reference) -> Parameter:
            name = reference.ref if isinstance(reference, SetReference) else reference.run
            if name not in sources:
                raise NotFoundError(f"the bundle does not hold {name!r}")
            return from_content(held[sources[name]])

        outcome = replay_from(record, held.__getitem__, Context(limits, resolve))
        return BundleReplay(
            run=record.id,
            input_hash=record.input_hash,
            result_hash=record.result_hash,
            **dict(outcome),
        )
    except _NOT_WHOLE as error:
        raise InvalidRequestError(
            f"the file is not a whole bundle ({type(error).__name__})", ""
        ) from error


def _content(archive: zipfile.ZipFile, content_hash: str, limits: Limits) -> Content:
    data = archives.read_part(archive, path_of(content_hash))
    content = Content(data, PARQUET if data.startswith(b"PAR1") else JSON)
    if content.hash != content_hash:
        raise InvalidRequestError(f"the bundle's content {content_hash} has been edited", "")
    if content.media_type == PARQUET:
        limits.check("max_result_rows", pq.read_metadata(pa.BufferReader(data)).num_rows, "rows")
    return content
