"""Where the chunks run. Nothing here changes a result."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from raypipe.config.base import File, Section
from raypipe.settings.declaration import Count, Positive, Setting


class Cluster(Section, frozen=True):
    kind: Annotated[Literal["local", "address", "slurm"], Setting("`local`, `address` or `slurm`")] = "local"
    workers: Annotated[
        Count | None,
        Setting(
            "the number of local processes, or of Slurm jobs", unset="all cores, if the work is long; one Slurm job"
        ),
    ] = None
    chunk_size: Annotated[
        Count | None,
        Setting(
            "the number of picks to a task",
            unset="131,072; in a grid without station tables, 20,000 with sweeps or wavefronts and otherwise 1,000",
        ),
    ] = None
    process_memory_mb: Annotated[Count, Setting("the memory that a rule declares for each of its processes", "MB")] = (
        800
    )
    timeout_s: Annotated[
        Positive | None, Setting("how long to wait", "s", unset="10 to connect; 30 for a worker, or 3,600 on Slurm")
    ] = None
    address: Annotated[str | None, Setting("the address of a running dask scheduler")] = None
    tls_ca_file: Annotated[File | None, Setting("the certificate authority for TLS with that scheduler")] = None
    tls_cert: Annotated[File | None, Setting("the client's certificate")] = None
    tls_key: Annotated[File | None, Setting("the client's key")] = None
    queue: Annotated[str | None, Field(pattern=r"^[\w.,-]+$"), Setting("Slurm's partition")] = None
    account: Annotated[str | None, Field(pattern=r"^[\w.@-]+$"), Setting("Slurm's account")] = None
    interface: Annotated[str | None, Field(pattern=r"^[\w.:-]+$"), Setting("the network interface of Slurm jobs")] = (
        None
    )
    cores: Annotated[Count, Setting("the cores of each Slurm job")] = 1
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[KMGT]i?B$"), Setting("the memory of each Slurm job")] = "2GiB"
    walltime: Annotated[
        str, Field(pattern=r"^(-1|(\d+-)?\d+(:\d+){0,2})$"), Setting("the time limit of each Slurm job; -1 for none")
    ] = "01:00:00"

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
