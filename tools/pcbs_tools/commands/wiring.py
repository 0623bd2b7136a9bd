"""`pcbs wiring`"""

from pathlib import Path

import click

from pcbs_tools.boards import board_path, load_board
from pcbs_tools.errors import UserError
from pcbs_tools.output import replacing
from pcbs_tools.wiring import CONNECTORS, DEFAULT_PART, draw


@click.command()
@click.option("--board", required=True, metavar="NAME", help="A board's name or file.")
@click.option(
    "--shunt",
    type=click.Choice(list(CONNECTORS), case_sensitive=False),
    default=DEFAULT_PART,
    metavar="PART",
    help=f"PCBS part number.  [default: {DEFAULT_PART}]",
)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="FILE.svg",
)
def command(board: str, shunt: str, output: Path) -> None:
    """Draw a board's wiring diagram."""
    if output.suffix.lower() != ".svg":
        raise UserError(f"the diagram is SVG, so {output} should end in .svg")
    svg = draw(load_board(board), board_path(board).stem, shunt)
    with replacing(output) as draft:
        draft.write_bytes(svg.encode())
