"""The one way a subcommand reports a problem that the user can mend."""

import click


class UserError(click.ClickException):
    """Printed as one message, with a non-zero exit and no traceback."""
