"""The one way a subcommand reports a problem that the user can mend."""

import contextlib
import re
from collections.abc import Iterator

import click


class UserError(click.ClickException):
    """Printed as one message, with a non-zero exit and no traceback.

    Write it in sentences. One that ends in a library's or the firmware's words gets its stop here.
    """

    def format_message(self) -> str:
        return self.message if self.message.endswith((".", "?")) else f"{self.message}."


@contextlib.contextmanager
def firmware_checks() -> Iterator[None]:
    """The firmware refuses a label or a setting with a ValueError, whose text is for the user."""
    try:
        yield
    except ValueError as error:
        # A setting's name keeps its case.
        text = re.sub(r"^(an?|the|this|there) ", lambda word: word[0].title(), str(error))
        raise UserError(text) from error


@contextlib.contextmanager
def located(where: object) -> Iterator[None]:
    """Puts a file's name, or a row's number, in front of an error."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{where}: {error.message}") from error
