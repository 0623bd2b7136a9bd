"""`pcbs accuracy`"""

import contextlib
import json
import sys
from pathlib import Path

import click

from pcbs.measure.shunt import PARTS
from pcbs_tools.boards import DEFAULT_BOARD, board_path, load_board
from pcbs_tools.decoding.plot import PLOT_SUFFIXES
from pcbs_tools.errors import UserError
from pcbs_tools.output import replacing

_NOMINAL_UOHM = {part: uohm for part, uohm, *_ in PARTS}


@click.command()
@click.option("--board", default=DEFAULT_BOARD, show_default=True, metavar="NAME")
@click.option(
    "--shunt",
    type=click.Choice(list(_NOMINAL_UOHM), case_sensitive=False),
    default=PARTS[0][0],
    metavar="PART",
    help=f"{', '.join(_NOMINAL_UOHM)}.  [default: the first]",
)
@click.option("--units", type=click.IntRange(1, 10_000), default=200, show_default=True)
@click.option("--seed", type=int, default=0, show_default=True)
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw it: PNG, SVG or PDF."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every current.")
def command(
    board: str, shunt: str, units: int, seed: int, plot: Path | None, as_json: bool
) -> None:
    """Estimate the error in current by simulation, against the commercial sensors' limits."""
    from pcbs_tools.accuracy import report, study

    if plot and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise UserError(f"A plot's name must end in {', '.join(PLOT_SUFFIXES)}.")
    title = f"{board_path(board).stem} with {shunt} ({_NOMINAL_UOHM[shunt]} uOhm)"
    method = (
        f"The error that {study.PERCENTILE} % of {units} simulated units stay within: "
        f"one-second means, after ageing, seed {seed}."
    )
    plan = study.Study(load_board(board), shunt, seed)
    with replacing(plot) if plot else contextlib.nullcontext() as draft:
        with click.progressbar(
            range(units), file=sys.stderr, hidden=not sys.stderr.isatty()
        ) as bar:
            findings = study.run(plan, bar)
        if plot and draft:
            from pcbs_tools.accuracy.plot import draw

            draw(findings, title.replace("uOhm", "µΩ"), method, draft, plot.suffix[1:].lower())
    if as_json:
        click.echo(json.dumps(report.as_data(findings), indent=2))
    else:
        click.echo("\n".join([title, method, *report.tables(findings)]))
