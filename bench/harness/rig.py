"""What every section is handed: the binary, a scratch folder, the cores and the size of the run."""

import tempfile
from dataclasses import dataclass
from pathlib import Path


class BenchError(Exception):
    """Something went wrong that would make a figure untrue."""


def require(condition: bool, fault: str) -> None:
    if not condition:
        raise BenchError(fault)


@dataclass(frozen=True)
class Cores:
    """CPU lists, as taskset takes them."""

    subject: str
    """For the proxy being measured."""
    load: str
    """For everything else: wrk, the backend, Redis and this program."""

    @property
    def both(self) -> str:
        return f"{self.subject},{self.load}"


@dataclass(frozen=True)
class Rig:
    binary: Path
    folder: Path
    cores: Cores
    quick: bool
    soak_seconds: int | None

    def size(self, full: int, *, quick: int) -> int:
        return quick if self.quick else full

    def new_folder(self, name: str) -> Path:
        return Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self.folder))
