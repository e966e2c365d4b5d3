"""Where the chunks run. Nothing here changes a result."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from raypipe.config.base import Count, File, Positive, Section


class Cluster(Section):
    kind: Literal["local", "address", "slurm"] = "local"
    chunk_size: Count | None = None
    process_memory_mb: Count = 800
    workers: Count | None = None
    timeout_s: Positive | None = None
    # A running scheduler
    address: str | None = None
    tls_ca_file: File | None = None
    tls_cert: File | None = None
    tls_key: File | None = None
    # Slurm
    queue: str | None = Field(default=None, pattern=r"^[\w.,-]+$")
    account: str | None = Field(default=None, pattern=r"^[\w.@-]+$")
    cores: Count = 1
    memory: str = Field(default="2GiB", pattern=r"^\d+(\.\d+)? ?[KMGT]i?B$")
    walltime: str = Field(default="01:00:00", pattern=r"^(-1|(\d+-)?\d+(:\d+){0,2})$")
    interface: str | None = Field(default=None, pattern=r"^[\w.:-]+$")

    @property
    def walltime_s(self) -> int:
        """Slurm's forms are minutes[:seconds], hours:minutes:seconds and days-hours[:minutes[:seconds]].

        It takes 0 and -1 for no limit, which is 0 here.
        """
        if self.walltime == "-1":
            return 0
        days, _, clock = self.walltime.rpartition("-")
        parts = list(map(int, clock.split(":")))
        units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
        return 86400 * int(days or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))

    @model_validator(mode="before")
    @classmethod
    def _address_implies_kind(cls, given: Any) -> Any:
        given = (
            {"kind": given} if given in ("local", "slurm") else {"address": given} if isinstance(given, str) else given
        )
        return {"kind": "address", **given} if isinstance(given, dict) and given.get("address") else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.kind == "address") != bool(self.address):
            raise ValueError("`address` and `kind: address` go together")
        if bool(self.tls_ca_file) != bool(self.tls_cert):
            raise ValueError("TLS needs both tls_ca_file and tls_cert")
        return self
