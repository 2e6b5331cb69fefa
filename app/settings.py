"""What an operator can set, as TAILGAUGE_* environment variables."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.schemas.base import Limits


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TAILGAUGE_", env_ignore_empty=True)

    max_body_bytes: int = Field(64 * 2**20, ge=1)
    max_values: int = Field(Limits.values, ge=1)
    max_series: int = Field(Limits.series, ge=1)
    max_resamples: int = Field(Limits.resamples, ge=1)

    @property
    def limits(self) -> Limits:
        return Limits(self.max_values, self.max_series, self.max_resamples)
