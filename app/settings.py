"""What an operator can set, as TAILGAUGE_* environment variables."""

import ipaddress
import logging
import os
import re
from collections.abc import Iterator
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.machine import core_limit
from app.schemas.base import Limits

logger = logging.getLogger(__name__)

_PREFIX = "TAILGAUGE_"
# What Kubernetes and Docker's links set for a service called tailgauge, and what the tests read.
_NOT_SETTINGS = re.compile(
    r"(\w+_)?(SERVICE_(HOST|PORT\w*)|PORT(_\d+_(TCP|UDP|SCTP)\w*)?)|REFERENCE_DIR|BROWSER"
)
# How alike two names must be for one to be a slip: TAILGUAGE is, and TAILGATE is not.
_NEAR = 0.85
# A hint may be wrong at little cost, so it asks for less.
_LIKELY = 0.7
_HOST = r"([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:\d+)?"


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    """Whether a host name or address, of IPv4 or IPv6, means this machine's loopback."""
    try:
        return ipaddress.ip_address(host.strip("[]").removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share", "tailgauge")


def _entries(listed: str) -> list[str]:
    return [entry.strip() for entry in listed.split(",") if entry.strip()]


def _in_home(path: Path) -> Path:
    """Expands `~`, which a shell does but a unit file or a quoted value does not."""
    try:
        return path.expanduser()
    except RuntimeError:
        raise ValueError("the home folder is unknown, so give the path in full") from None


def _is_whole_postgres_url(url: str) -> bool:
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    try:
        parts = make_url(url)
    except (ValueError, ArgumentError):
        return False
    # Part of a password would pass for the host, and errors name the host.
    return "@" not in (parts.host or "") and 0 <= (parts.port or 0) < 2**16


class Settings(BaseSettings):
    """The service's settings. Each is read from the variable TAILGAUGE_ + its name in capitals."""

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, env_ignore_empty=True, hide_input_in_errors=True
    )

    api_keys: SecretStr | None = None
    allow_open: bool = False
    allowed_hosts: str = ""
    allowed_origins: str = ""
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    max_body_bytes: int = Field(64 * 2**20, ge=1)
    max_values: int = Field(Limits.values, ge=1)
    max_series: int = Field(Limits.series, ge=1)
    max_resamples: int = Field(Limits.resamples, ge=1)

    max_dataset_bytes: int = Field(2**30, ge=1)
    max_dataset_values: int = Field(50_000_000, ge=1)
    max_dataset_text_values: int = Field(10_000_000, ge=1)
    max_dataset_series: int = Field(200_000, ge=1)
    max_datasets: int = Field(10_000, ge=0)
    dataset_quota_bytes: int = Field(10 * 2**30, ge=0)
    cache_bytes: int = Field(2**30, ge=0)
    cache_disk_bytes: int = Field(10 * 2**30, ge=0)

    direct_seconds: float = Field(10, gt=0)
    max_running: int = Field(2, ge=1)
    max_cores: int = Field(8, ge=1)
    max_work_bytes: int | None = Field(None, ge=1)
    max_waiting: int = Field(16, ge=0)

    data_dir: Path = Field(default_factory=_default_data_dir)
    database_url: SecretStr | None = None
    database_timeout: float = Field(20, ge=1, le=3_600)
    worker_timeout: float = Field(12, ge=1, le=3_600)
    job_workers: int = Field(1, ge=0)
    max_queued_jobs: int = Field(100, ge=1)
    job_time_limit: float = Field(3_600, gt=0)
    job_retention: float = Field(7 * 86_400, gt=0)

    @field_validator("database_url")
    @classmethod
    def _is_supported(cls, url: SecretStr | None) -> SecretStr | None:
        text = url.get_secret_value().strip() if url else ""
        if not text:
            return None
        if text.startswith("sqlite:///~/"):
            return SecretStr(f"sqlite:///{_in_home(Path('~'))}{text.removeprefix('sqlite:///~')}")
        is_postgres = re.match(r"postgres(ql)?(\+\w+)?://", text) and _is_whole_postgres_url(text)
        if not (is_postgres or re.match(r"sqlite:///.", text)):
            raise ValueError(
                "use postgresql://user:password@host:port/database, with any @ in the password "
                "written as %40, or leave it unset"
            )
        return SecretStr(text)

    @field_validator("data_dir")
    @classmethod
    def _expanded(cls, folder: Path) -> Path:
        # Release 1.0.0 took `~` for a folder's name, and its jobs there must still open.
        return folder if os.path.exists(folder / "jobs.sqlite") else _in_home(folder)  # noqa: PTH110

    @field_validator("allowed_hosts")
    @classmethod
    def _are_hosts(cls, listed: str) -> str:
        if not all(re.fullmatch(_HOST, host) for host in _entries(listed.lower())):
            raise ValueError("list host names, such as risk.example.com, with no scheme or *")
        return listed.lower()

    @field_validator("allowed_origins")
    @classmethod
    def _are_origins(cls, listed: str) -> str:
        """As a browser writes them: in lower case, with no default port and no final slash."""
        origins = [origin.rstrip("/") for origin in _entries(listed.lower())]
        if not all(re.fullmatch(rf"\*|[a-z-]+://{_HOST}", origin) for origin in origins):
            raise ValueError("list origins, such as https://desk.example.com, with no path")
        return ",".join(re.sub(r"^(http:.*):80$|^(https:.*):443$", r"\1\2", o) for o in origins)

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_capitals(cls, level: str) -> str:
        return level.upper()

    @property
    def keys(self) -> list[str]:
        return _entries(self.api_keys.get_secret_value() if self.api_keys else "")

    @property
    def hosts(self) -> list[str]:
        return _entries(self.allowed_hosts)

    @property
    def origins(self) -> list[str]:
        return _entries(self.allowed_origins)

    @property
    def cores(self) -> int:
        """The cores that one process's direct calls may spread over."""
        return min(self.max_cores, core_limit())

    @property
    def limits(self) -> Limits:
        return Limits(self.max_values, self.max_series, self.max_resamples)

    @property
    def dataset_limits(self) -> Limits:
        return Limits(self.max_dataset_values, self.max_dataset_series)


class MisspeltKeysError(Exception):
    """The operator meant the service to have keys, and it would have none."""


def require_intended_keys(settings: Settings) -> None:
    """Other misses only get a warning: they may belong to scripts that share the environment."""
    for variable, meant in _stray_variables():
        if meant == "API_KEYS" and not settings.keys:
            raise MisspeltKeysError(
                f"{variable} is not a setting, so the service would have no keys. Set "
                f"{_PREFIX}API_KEYS, or unset {variable}."
            )


def warn_of_stray_variables() -> None:
    """Logs each TAILGAUGE_ variable that is no setting, with the one that was likely meant."""
    for variable, meant in _stray_variables():
        hint = f" Did you mean {_PREFIX}{meant}?" if meant else ""
        logger.warning("%s is not a setting, and is ignored.%s", variable, hint)


def _stray_variables() -> Iterator[tuple[str, str | None]]:
    """Each variable that looks like a setting and is none, with the one that was likely meant."""
    known = [name.upper() for name in Settings.model_fields]
    for variable in sorted(name for name, value in os.environ.items() if value):
        prefix, _, name = variable.upper().replace("TAIL_", "TAIL", 1).partition("_")
        is_setting = name in known and variable.upper() == _PREFIX + name
        is_ours = get_close_matches(f"{prefix}_", [_PREFIX], cutoff=_NEAR)
        if is_setting or not is_ours or _NOT_SETTINGS.fullmatch(name):
            continue
        if re.search("KEY|TOKEN", name) and not get_close_matches(name, known, cutoff=_NEAR):
            yield variable, "API_KEYS"
        else:
            yield variable, next(iter(get_close_matches(name, known, cutoff=_LIKELY)), None)
