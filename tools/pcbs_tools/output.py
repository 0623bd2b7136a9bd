"""Output files that appear only when the whole run has succeeded."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from pcbs_tools.errors import UserError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a path to write, which takes the place of `path` if the block ends well."""
    if path.exists() and not path.is_file():  # a pipe or a device
        yield path
        return
    target = path.resolve()
    try:
        folder = tempfile.TemporaryDirectory(prefix=".pcbs-", dir=target.parent)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}") from error
    with folder:
        draft = Path(folder.name, path.name)  # the name may pick the format
        draft.touch()
        yield draft
        draft.replace(target)
