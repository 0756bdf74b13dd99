"""Every setting is read from VIXBOUNDS_* environment variables. docs/settings.md explains them."""

import math
import os
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator

from vixbounds.errors import VixboundsError
from vixbounds.pricing.request import Limits
from vixbounds.runtime.cache import DEFAULT_BYTES

MOST_WORKERS = 1024
_PREFIX = "VIXBOUNDS_"
_PORT = 8000


class LibrarySettings(BaseModel):
    """The settings that apply everywhere. Python reads no others, so a variable meant for a service cannot stop it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    cache_entries: int = Field(1024, ge=0)
    cache_bytes: int = Field(DEFAULT_BYTES, ge=0)
    max_instruments: int = Field(2000, ge=1)
    max_expiries: int = Field(40, ge=1)
    max_expiry: float = Field(10, gt=0, le=100)
    max_work: float = Field(1e10, gt=0)

    @classmethod
    def read(cls, **overrides: Any) -> Self:
        """An empty variable counts as unset."""
        variables = {name.upper(): value for name, value in os.environ.items() if value}
        given = {name: variables[key] for name in cls.model_fields if (key := _PREFIX + name.upper()) in variables}
        try:
            return cls(**given | overrides)
        except ValidationError as error:
            faults = [f"{_PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors()]
            raise VixboundsError("\n".join(faults)) from None

    @property
    def limits(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits._fields})


class Settings(LibrarySettings):
    host: str = "127.0.0.1"
    port: int = Field(_PORT, ge=0, le=65535)
    root_path: str = ""
    api_key: SecretStr | None = None

    workers: int | None = Field(None, ge=1, le=MOST_WORKERS)
    dask_scheduler: str | None = None
    redis_url: SecretStr | None = None

    max_body_bytes: int = Field(2 * 2**20, ge=1)
    max_upload_bytes: int = Field(64 * 2**20, ge=1)
    max_calibration_bytes: int = Field(16 * 2**20, ge=1)
    max_queue: int = Field(64, ge=1)
    deadline: float = Field(600, gt=0, le=1e6)  # A fit to both whole chains takes minutes on a slow machine.

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, port: object) -> object:
        """A Kubernetes Service named vixbounds sets this to its own address, whose port need not be ours."""
        return _PORT if isinstance(port, str) and port.startswith(("tcp://", "udp://", "sctp://")) else port


def usable_cores(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """Return the lesser of this process's affinity and its container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):  # cgroup v2, then v1
        try:
            quota, period = (int(word) for name in names for word in (cgroups / name).read_text().split())
        except (OSError, ValueError):  # no such file, or a quota of "max"
            continue
        if quota > 0:
            return min(cores, math.ceil(quota / period))
    return cores
