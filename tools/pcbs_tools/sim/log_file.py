"""Writes the frames of a run to a log, which appears only if the run ends well."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import can

from pcbs_tools.errors import UserError


@contextlib.contextmanager
def log_writer(path: Path | None) -> Iterator[Callable[[can.Message], None]]:
    if path is None:
        yield lambda message: None
        return
    with contextlib.ExitStack() as stack:
        draft = target = path
        if path.is_file() or not path.exists():  # a pipe or a device is written directly
            target = path.resolve()
            try:
                folder = tempfile.TemporaryDirectory(prefix=".pcbs-", dir=target.parent)
            except OSError as error:
                raise UserError(f"Cannot write {path}: {error.strerror}.") from error
            draft = Path(stack.enter_context(folder)) / path.name  # the name picks the format
        try:
            logger = can.Logger(draft)
        except (ValueError, NotImplementedError) as error:
            known = ", ".join(can.io.MESSAGE_WRITERS)
            raise UserError(
                f"Cannot write {path}: {error}. Its name may end in {known}."
            ) from error
        with logger:
            yield logger.on_message_received
        if draft != target:
            draft.replace(target)
