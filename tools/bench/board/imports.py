"""Runs on the board before main.py: marks the start and the end of each module's first import."""

import builtins
import sys

from bench_hook import mark

names = []
_import = builtins.__import__


def _marked_import(
    name: str, scope: object, unused: object, wanted: object, level: int = 0
) -> object:
    loads = name
    if name in sys.modules:
        missing = [part for part in wanted or () if not hasattr(sys.modules[name], part)]
        loads = missing and name + "." + "+".join(missing)
    if not loads:
        return _import(name, scope, unused, wanted, level)
    names.append(loads)
    mark(1)
    try:
        return _import(name, scope, unused, wanted, level)
    finally:
        mark(2)


builtins.__import__ = _marked_import
