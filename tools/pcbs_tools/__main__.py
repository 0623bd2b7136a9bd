"""`python -m pcbs_tools` is the `pcbs` command."""

from pcbs_tools.cli import main

main(prog_name="pcbs")
