"""What flashing needs of a board, whether it is reached through its REPL or its drive."""

import hashlib
import posixpath
from dataclasses import dataclass
from typing import Protocol

from pcbs_tools.errors import UserError


@dataclass(frozen=True)
class Runtime:
    name: str  # "micropython" or "circuitpython"
    version: tuple[int, ...]
    machine: str  # such as "Raspberry Pi Pico with RP2040"
    mpy: int = 0  # sys.implementation._mpy

    def __str__(self) -> str:
        title = self.name.title().replace("python", "Python")
        return f"{title} {'.'.join(map(str, self.version))} on {self.machine}"


class Device(Protocol):
    """Paths have forward slashes, and count from the folder that holds main.py."""

    name: str
    runtime: Runtime

    def entries(self, folder: str = "") -> dict[str, int | None]:
        """Each file's size by its name, and None for a folder. Empty if `folder` is not there."""

    def read(self, path: str) -> bytes: ...

    def write(self, path: str, data: bytes) -> None:
        """Write beside the old file, check the hash, and only then rename over it."""

    def sha256(self, paths: list[str]) -> list[str]: ...
    def make_folder(self, path: str) -> None: ...
    def remove_folder(self, path: str) -> None: ...
    def remove(self, path: str) -> None: ...

    def space(self) -> tuple[int, int]:
        """The filesystem's free bytes, and the size of its blocks."""


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def unfinished_path(path: str) -> str:
    """The firmware's own name for a record that is being written."""
    return posixpath.splitext(path)[0] + ".new"


def garbled(path: str) -> UserError:
    return UserError(
        f"{path} did not read back as it was written: try again, with another cable if it recurs."
    )
