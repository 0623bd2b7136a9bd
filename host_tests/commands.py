"""Runs `pcbs` in this process."""

from click.testing import CliRunner

from pcbs_tools.cli import main


def invoke(*arguments, typed=None):
    """Click's result, whether the command succeeds or not."""
    return CliRunner().invoke(main, list(map(str, arguments)), typed, catch_exceptions=False)


def pcbs(*arguments, typed=None):
    """What a command that must succeed prints."""
    result = invoke(*arguments, typed=typed)
    assert result.exit_code == 0, result.output
    return result.output


def refusal(*arguments, typed=None):
    """The message of a command that must fail."""
    result = invoke(*arguments, typed=typed)
    assert result.exit_code != 0, result.output
    return result.stderr
