"""`pcbs doctor`"""

import click

from pcbs_tools.device import repl
from pcbs_tools.device.doctor import examine
from pcbs_tools.device.usb import copy_records, port_option
from pcbs_tools.errors import UserError

_COLOURS = {"ok": "green", "note": "yellow", "failed": "red", "skipped": None}
_INDENT = "\n" + " " * 23


@click.command()
@port_option
def command(port: str | None) -> None:
    """Check a flashed board's wiring and settings over USB.

    The sensor stops reporting meanwhile, and sends one harmless frame to see it acknowledged.
    """
    failed = []
    with repl.connect(port) as console, copy_records(console) as records:
        for finding in examine(console, records, records.board):
            verdict = click.style(f"{finding.verdict:8}", fg=_COLOURS[finding.verdict])
            click.echo(f"{verdict} {finding.step:13} {_INDENT.join(finding.text.splitlines())}")
            if finding.verdict == "failed":
                failed.append(finding.step)
    if failed:
        raise UserError(f"These checks failed: {', '.join(dict.fromkeys(failed))}.")
