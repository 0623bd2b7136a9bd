"""Records as files. A new one is written beside the old and renamed over it, in one step."""

import errno
import os


class FileStorage:
    # Whether wear is spread and a power cut is survived: littlefs on a flash chip of its own.
    is_robust = True

    def __init__(self, directory: object = "") -> None:
        self._prefix = f"{directory}/pcbs_" if directory else "pcbs_"

    def read(self, name: str) -> "bytes | None":
        return _read(self._prefix + name + ".dat")

    def read_unfinished(self, name: str) -> "bytes | None":
        return _read(self._prefix + name + ".new")

    def write(self, name: str, data: bytes) -> None:
        path = self._prefix + name
        with open(path + ".new", "wb") as file:
            file.write(data)
        getattr(os, "replace", os.rename)(path + ".new", path + ".dat")


def _read(path: str) -> "bytes | None":
    try:
        with open(path, "rb") as file:
            return bytes(file.read())
    except OSError as error:
        if error.errno == errno.ENOENT:
            return None
        raise
