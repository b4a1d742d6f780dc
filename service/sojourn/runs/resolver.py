"""Resolving one request's references, and remembering what they stood for."""

from typing import Any

from sojourn.calculations.engine.report import of_base
from sojourn.errors import ConflictError
from sojourn.notices import RunWarning
from sojourn.parameters.kit.references import Reference, SetReference, is_reference
from sojourn.parameters.kit.schema import Parameter
from sojourn.runs.service import Service
from sojourn.store import runs
from sojourn.store.details import RunUsed, VersionUsed
from sojourn.store.parameter_sets import Version

_HOW_TO_MAKE_ONE = {"portfolio-valuations": ": its outputs must include 'incurred_claims'"}


class Resolver:
    """A name means the same version throughout a request, even if another is saved meanwhile."""

    def __init__(self, service: Service):
        self._service = service
        self._versions: dict[str, Version] = {}
        self._products: dict[str, tuple[str, str]] = {}
        self.warnings: list[RunWarning] = []
        """Those of the runs referred to, which hold for whatever is made from them."""

    def __call__(self, reference: Reference) -> Parameter:
        sets = self._service.parameter_sets
        if isinstance(reference, SetReference):
            if reference.ref not in self._versions:
                self._versions[reference.ref] = sets.version(*reference.parts())
            version = self._versions[reference.ref]
            pinned = f"{version.name}@{version.version}"
            return sets.load(version.content_hash, "ref", pinned, version.details["personal"])
        if reference.run not in self._products:
            record = runs.get(self._service.database, reference.run)
            if not record.details.product:
                raise ConflictError(
                    f"the {record.kind} run {record.id} ({record.status}) made no model or table"
                    + _HOW_TO_MAKE_ONE.get(record.kind, "")
                )
            self._products[reference.run] = record.id, record.details.product
            self.warnings += [
                {
                    "code": "source_warning",
                    "message": f"the run {record.id} warned ({item['code']}): {item['message']}",
                    "scenarios": [],
                }
                for item in of_base(record.details.warnings)
            ]
        run_id, content_hash = self._products[reference.run]
        return sets.load(content_hash, "run", run_id)

    def pinned(self, patch: Any) -> Any:
        """An override, with the references that were resolved in it pinned to their versions."""
        if is_reference(patch) and (version := self._versions.get(str(patch.get("ref")))):
            return patch | {"ref": f"{version.name}@{version.version}"}
        if isinstance(patch, dict):
            return {key: self.pinned(value) for key, value in patch.items()}
        return [self.pinned(item) for item in patch] if isinstance(patch, list) else patch

    def versions_used(self) -> list[VersionUsed]:
        used = sorted({(v.name, v.version, v.content_hash) for v in self._versions.values()})
        return [
            VersionUsed(name=name, version=number, content_hash=own) for name, number, own in used
        ]

    def runs_used(self) -> list[RunUsed]:
        used = sorted(set(self._products.values()))
        return [RunUsed(id=run_id, content_hash=own) for run_id, own in used]
