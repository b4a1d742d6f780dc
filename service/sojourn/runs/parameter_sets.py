"""Saving, loading and describing parameter sets."""

import json
from functools import lru_cache
from typing import Annotated, Any

from pydantic import Field

from sojourn.documents import canonical
from sojourn.errors import InvalidRequestError
from sojourn.parameters import builtin
from sojourn.parameters.catalogue import Content
from sojourn.parameters.references import SET_NAME
from sojourn.parameters.schema import Parameter, Schema
from sojourn.store import contents, parameter_sets
from sojourn.store.database import Database
from sojourn.store.parameter_sets import Version


class NewParameterSet(Schema):
    name: Annotated[str, Field(pattern=SET_NAME)]
    """Letters, digits, `.`, `_` and `-`. Names that start with `builtin.` are reserved."""
    content: Content
    """The model, table or product. References inside it are replaced by what they stand for."""


def as_content(parameter: Parameter) -> contents.Content:
    """Defaults are left out, so that the hash does not change when a field is added."""
    document = parameter.model_dump(mode="json", exclude_defaults=True)
    return contents.Content(canonical(document), personal=parameter.personal)


class ParameterSets:
    def __init__(self, database: Database):
        self._database = database
        self._compiled = lru_cache(maxsize=32)(self._open)

    def save(self, name: str, parameter: Parameter, created_by: str) -> Version:
        if name.lower().startswith(builtin.PREFIX):
            raise InvalidRequestError(
                f"names that start with {builtin.PREFIX!r} are reserved", "/name"
            )
        return self._append(name, parameter, created_by)

    def add_builtins(self) -> None:
        stored = parameter_sets.names_from(self._database, builtin.PREFIX)
        for name in sorted(set(builtin.names()) - stored):
            self._append(name, builtin.load(name), "sojourn")

    def _append(self, name: str, parameter: Parameter, created_by: str) -> Version:
        content = as_content(parameter)
        kind = parameter.model_dump(include={"type"})["type"]
        details = {"source": parameter.source}
        return parameter_sets.append(
            self._database, name, kind, content.hash, [content], created_by, details
        )

    def version(self, name: str, number: int | None = None) -> Version:
        return parameter_sets.get(self._database, name, number)

    def versions(self, name: str, below: int | None, limit: int) -> list[Version]:
        self.version(name)
        return parameter_sets.versions(self._database, name, below, limit)

    def latest(self, kind: str | None, after: str | None, limit: int) -> list[Version]:
        return parameter_sets.latest_versions(self._database, kind, after, limit)

    def document(self, content_hash: str) -> Any:
        return json.loads(contents.read(self._database, content_hash).data)

    def load(self, content_hash: str, key: str, reference: str) -> Parameter:
        """The compiled object, which is written back as the reference `{key: reference}`."""
        return self._compiled(content_hash, key, reference)

    def _open(self, content_hash: str, key: str, reference: str) -> Parameter:
        parameter = builtin.open_content(self.document(content_hash))
        parameter.known_as({key: reference})
        return parameter


def describe(version: Version) -> dict[str, Any]:
    return {
        name: value for name, value in vars(version).items() if name != "details"
    } | version.details
