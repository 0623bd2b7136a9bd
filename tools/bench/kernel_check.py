"""Runs the kernels as 32-bit viper on the emulated board, and compares them with CPython."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from bench import vectors
from bench.board.calls import results
from bench.install import SCRIPTS
from bench.measure import Outcome
from bench.workloads import MAIN, WORKLOADS, run_script


def check(code: bytes) -> Outcome:
    calls = vectors.calls()
    if missing := unchecked_kernels(calls):
        return Outcome(failures=[f"bench/vectors.py has no calls of {', '.join(missing)}"])
    lines = [json.dumps(call) for call in calls]
    installation = WORKLOADS[MAIN].install(
        code,
        main=(SCRIPTS / "calls.py").read_text(),
        extra_files={"calls.txt": "\n".join(lines).encode()},
    )
    return compare(calls, results(lines), run_script(installation).reported("result"))


def unchecked_kernels(calls: Iterable[vectors.Call]) -> list[str]:
    return sorted(vectors.kernels().keys() - {name for _, name, *_ in calls})


def compare(
    calls: Sequence[vectors.Call], on_host: Iterable[list[Any]], on_board: Sequence[list[Any]]
) -> Outcome:
    first_by_kernel: dict[str, str] = {}
    different = 0
    for (_, name, *arguments), host, board in zip(calls, on_host, on_board, strict=True):
        if host != board:
            different += 1
            what = (
                f"returns {board[0]}, not {host[0]}" if host[0] != board[0] else "stores otherwise"
            )
            first_by_kernel.setdefault(name, f"on the board, {name}{tuple(arguments)} {what}")
    figures = {"compared": len(calls), "different": different}
    return Outcome(figures, failures=list(first_by_kernel.values()))
