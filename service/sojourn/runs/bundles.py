"""A run with everything that it used, as one file that replays anywhere."""

import io
import json
import zipfile
from dataclasses import asdict
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sojourn.errors import ConflictError, InvalidRequestError, NotFoundError
from sojourn.limits import Limits
from sojourn.parameters.references import Context, Reference, SetReference
from sojourn.parameters.schema import Parameter
from sojourn.readers import archives
from sojourn.runs.parameter_sets import from_content
from sojourn.runs.replay import replay_from
from sojourn.runs.requests import input_hash
from sojourn.runs.results import result_hash
from sojourn.runs.service import Service
from sojourn.store.contents import JSON, PARQUET, Content
from sojourn.store.runs import UNFINISHED, RunRecord, content_hashes

_FORMAT = 1
_MANIFEST = "run.json"


def _sources(record: RunRecord) -> dict[str, str]:
    """The hash of what each pinned reference stands for."""
    return {
        f"{v['name']}@{v['version']}": v["content_hash"] for v in record.details["parameter_sets"]
    } | {run["id"]: run["content_hash"] for run in record.details["source_runs"]}


def _path(content_hash: str) -> str:
    return "contents/" + content_hash.removeprefix("sha256:")


def export(service: Service, record: RunRecord) -> bytes:
    if record.status in UNFINISHED:
        raise ConflictError(f"the run is still {record.status}")
    run = {name: value for name, value in asdict(record).items() if name != "idempotency_key"}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, json.dumps({"format": _FORMAT, "run": run}, indent=1))
        for content_hash in sorted(content_hashes(record.details) | set(_sources(record).values())):
            archive.writestr(_path(content_hash), service.read(content_hash).data)
    return buffer.getvalue()


def replay(bundle: bytes, limits: Limits) -> dict[str, Any]:
    """Needs no database. The bundle is checked against its own hashes, and is held to the
    limits."""
    try:
        with archives.open_archive(bundle, limits, "") as archive:
            manifest = json.loads(archives.read_part(archive, _MANIFEST))
            if manifest["format"] != _FORMAT:
                raise InvalidRequestError("the bundle is from a newer Sojourn", "")
            record = RunRecord(**manifest["run"])
            sources = _sources(record)
            held = {
                h: _content(archive, h, limits)
                for h in content_hashes(record.details) | set(sources.values())
            }
        if input_hash(record.kind, record.details) != record.input_hash:
            raise InvalidRequestError("the bundle's request does not match its input_hash", "")

        hashes = {entry["name"]: entry["values_hash"] for entry in record.details["tables"]}
        if record.status == "succeeded" and result_hash(hashes) != record.result_hash:
            raise InvalidRequestError("the bundle's tables do not match its result_hash", "")

        def resolve(reference: Reference) -> Parameter:
            name = reference.ref if isinstance(reference, SetReference) else reference.run
            if name not in sources:
                raise NotFoundError(f"the bundle does not hold {name!r}")
            return from_content(held[sources[name]])

        summary = {
            "run": record.id,
            "input_hash": record.input_hash,
            "result_hash": record.result_hash,
        }
        return summary | replay_from(record, held.__getitem__, Context(limits, resolve))
    except (*archives.DAMAGE, pa.ArrowException, LookupError, TypeError, AttributeError) as error:
        raise InvalidRequestError(
            f"the file is not a whole bundle ({type(error).__name__})", ""
        ) from error


def _content(archive: zipfile.ZipFile, content_hash: str, limits: Limits) -> Content:
    data = archives.read_part(archive, _path(content_hash))
    content = Content(data, PARQUET if data.startswith(b"PAR1") else JSON)
    if content.hash != content_hash:
        raise InvalidRequestError(f"the bundle's content {content_hash} has been edited", "")
    if content.media_type == PARQUET:
        limits.check("max_result_rows", pq.read_metadata(pa.BufferReader(data)).num_rows, "rows")
    return content
