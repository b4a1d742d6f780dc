"""Settings, read from `SOJOURN_` environment variables."""

import os
from functools import lru_cache
from typing import Annotated, Literal

from pydantic import (
    Field,
    FilePath,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from sojourn.limits import Limits

ROOT_PATH = r"^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?$"
_ISSUER = r"^(https://[^/]+|http://(localhost|127\.0\.0\.1)(:\d+)?)(/.*)?$"

Role = Literal["reader", "analyst", "writer", "approver", "quoter", "admin"]


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="SOJOURN_", env_ignore_empty=True)

    database_url: str = "sqlite:///sojourn.db"
    database_timeout: PositiveFloat = 10
    root_path: Annotated[str, Field(pattern=ROOT_PATH)] = ""
    processes: NonNegativeInt | None = None
    max_memory_bytes: PositiveInt = 4 * 2**30
    max_immediate_seconds: PositiveFloat = 90
    max_seconds: PositiveFloat = 6 * 3_600
    read_timeout: PositiveFloat = 20
    allow_anonymous: bool = False
    signing_key_file: FilePath | None = None
    oidc_issuer: Annotated[str, Field(pattern=_ISSUER)] | None = None
    oidc_audience: str | None = Field(None, validate_default=True)
    oidc_roles_claim: str = "roles"
    oidc_roles: dict[str, Role] = {}
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    unpinned_references: Literal["latest", "approved"] = "latest"
    rate_limit: NonNegativeInt = 0
    max_requests: PositiveInt = 200
    max_immediate_work: PositiveInt = 400_000_000
    max_queued_jobs: PositiveInt = 100
    worker_jobs: PositiveInt = 2
    worker_timeout: PositiveFloat = 15
    job_chunks: PositiveInt = 8
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("oidc_audience")
    @classmethod
    def _with_an_issuer(cls, audience: str | None, info: ValidationInfo) -> str | None:
        if bool(audience) != bool(info.data.get("oidc_issuer")):
            raise ValueError("it and SOJOURN_OIDC_ISSUER go together")
        return audience


def current_settings() -> Settings:
    """Reading them takes a millisecond, so that is done again only if the variables change."""
    names = (name for name in os.environ if name.upper().startswith("SOJOURN_"))
    return _settings_under(tuple((name, os.environ[name]) for name in names))


@lru_cache(maxsize=1)
def _settings_under(variables: tuple[tuple[str, str], ...]) -> Settings:
    return Settings()
