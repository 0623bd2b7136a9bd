"""Runs `pcbs` in this process."""

from click.testing import CliRunner

from pcbs_tools.cli import main


def _invoke(arguments, typed):
    return CliRunner().invoke(main, list(map(str, arguments)), typed, catch_exceptions=False)


def pcbs(*arguments, typed=None):
    """What a command that must succeed prints."""
    result = _invoke(arguments, typed)
    assert result.exit_code == 0, result.output
    return result.output


def refusal(*arguments, typed=None):
    """The message of a command that must fail."""
    result = _invoke(arguments, typed)
    assert result.exit_code != 0, result.output
    return result.stderr
