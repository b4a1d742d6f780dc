"""Settings, read from `SOJOURN_` environment variables."""

from pydantic_settings import BaseSettings, SettingsConfigDict

from sojourn.limits import Limits


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="SOJOURN_", env_ignore_empty=True)

    database_url: str = "sqlite:///sojourn.db"
