"""Resolving one request's references, and remembering what they stood for."""

from collections.abc import Collection
from typing import Any

from sojourn.calculations.engine.report import of_base
from sojourn.errors import ConflictError, ForbiddenError, NotFoundError, WithheldError
from sojourn.notices import RunWarning
from sojourn.parameters import builtin
from sojourn.parameters.kit.references import Approvals, Reference, SetReference, is_reference
from sojourn.parameters.kit.schema import LONGEST_TEXT, Parameter, SourceWarning, today
from sojourn.parameters.types.rate_manual import RateManual
from sojourn.runs.service import Service
from sojourn.store import approvals, runs
from sojourn.store.details import ApprovalUsed, RunUsed, VersionUsed
from sojourn.store.parameter_sets import Version

_HOW_TO_MAKE_ONE = {"portfolio-valuations": ": its outputs must include 'incurred_claims'"}
_UNSET = "covariates_assumed"
_LAST_DATE = "9999-12-31"

Histories = dict[str, list[approvals.Entry]]


class Resolver(Approvals):
    """A name means the same version throughout a request, even if another is saved meanwhile."""

    def __init__(self, service: Service, histories: Histories | None = None):
        """Requests that are done together share the `histories` that they have read."""
        self._service = service
        self._histories = {} if histories is None else histories
        self._versions: dict[str, Version] = {}
        self._products: dict[str, tuple[str, str]] = {}
        self._unset: dict[str, list[str]] = {}
        self._approvals: dict[tuple[str, str], str] = {}
        self.warnings: list[RunWarning] = []
        """Those of the runs referred to, which hold for whatever is made from them."""

    def _approval(self, name: str, date: str) -> approvals.Entry | None:
        if name not in self._histories:
            self._histories[name] = approvals.history(self._service.database, name)
        return approvals.in_force(self._histories[name], date)

    def in_force(self, name: str, date: str) -> str:
        if not (approval := self._approval(name, date)):
            if not self._service.sight.only_quotes_of:
                self._service.parameter_sets.version(name)  # which says if the name is misspelt
            raise NotFoundError(f"no version of {name!r} is approved for {date}")
        self._approvals[name, date] = approval.id
        return f"{name}@{approval.version}"

    def expect(self, pinned: str | None, date: str) -> None:
        name = (pinned or "").partition("@")[0]
        approval = self._approval(name, date) if pinned else None
        if approval and pinned == f"{name}@{approval.version}":
            self.in_force(name, date)
        elif self._service.sight.only_quotes_of:
            raise ForbiddenError("a quoter names a manual, and has the version that is approved")
        elif pinned:
            instead = f"version {approval.version} is" if approval else "no version is"
            message = f"{pinned} is not approved for {date}: {instead}"
            warning: RunWarning = {
                "code": "manual_not_approved",
                "message": message,
                "scenarios": [],
            }
            self.warnings += [warning] * (warning not in self.warnings)

    def _version(self, reference: SetReference) -> Version:
        sets = self._service.parameter_sets
        name, number = reference.parts()
        version = sets.version(name, number)
        unpinned = self._service.settings.unpinned_references == "approved" and not (
            number or version.details["personal"] or name.startswith(builtin.PREFIX)
        )
        if unpinned or reference.ref.endswith("@approved"):
            return sets.version(name, int(self.in_force(name, today()).partition("@")[2]))
        return version

    def _require_open_to_a_quoter(self, reference: Reference) -> None:
        if isinstance(reference, SetReference):
            name, number = reference.parts()
            if self._approval(name, _LAST_DATE) and (
                self._service.parameter_sets.version(name, number).type == "rate_manual"
            ):
                return
        raise ForbiddenError("a quoter names an approved manual, and can refer to nothing else")

    def __call__(self, reference: Reference) -> Parameter:
        sets = self._service.parameter_sets
        if self._service.sight.only_quotes_of:
            self._require_open_to_a_quoter(reference)
        if isinstance(reference, SetReference):
            if reference.ref not in self._versions:
                self._versions[reference.ref] = self._version(reference)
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
                if item["code"] != _UNSET
            ]
            self._unset[reference.run] = [
                item["message"]
                for item in of_base(record.details.warnings)
                if item["code"] == _UNSET
            ]
        self._warn_of_unset(reference.run, reference.covariates)
        run_id, content_hash = self._products[reference.run]
        return sets.load(content_hash, "run", run_id)

    def _warn_of_unset(self, run: str, given: Collection[str]) -> None:
        """Of the covariates that a fit left at 0, unless the reference gives them all."""
        for message in self._unset[run]:
            unset = message.partition(" has ")[2].partition(" at 0")[0].split(", ")
            warning: RunWarning = {
                "code": "source_warning",
                "message": f"the run {self._products[run][0]} warned ({_UNSET}): {message}",
                "scenarios": [],
            }
            if set(unset) - {name.partition("=")[0] for name in given}:
                self.warnings += [warning] * (warning not in self.warnings)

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

    def people_used(self) -> set[str]:
        return {own.content_hash for own in self._versions.values() if own.details["personal"]}

    def runs_used(self) -> list[RunUsed]:
        used = sorted(set(self._products.values()))
        return [RunUsed(id=run_id, content_hash=own) for run_id, own in used]

    def approvals_used(self) -> list[ApprovalUsed]:
        used = sorted(self._approvals.items())
        return [ApprovalUsed(id=own, parameter_set=name, date=date) for (name, date), own in used]

    def to_keep(self, content: Parameter) -> Parameter:
        """To be saved. What a run made keeps that run's warnings, unless it is filed rates."""
        if content.personal and not self._service.shows_people and content.pinned:
            raise WithheldError("these are rows about people, which the key's role may not read")
        if not content.is_from_a_run:
            return content
        source = content.source or f"The run {self.runs_used()[0].id}"
        warned = [] if isinstance(content, RateManual) else self.warnings
        own = [SourceWarning(code=w["code"], message=w["message"][:LONGEST_TEXT]) for w in warned]
        return content.model_copy(update={"source": source, "source_warnings": own or None})
