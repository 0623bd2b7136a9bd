"""The hot arithmetic, written once and run as viper or as bytecode.

No intermediate passes ±2^30, so both forms give the same answers and neither allocates.
Viper has no annotation for "returns nothing", so those functions have none.
"""

import sys


class _Module:
    pass


def _load_as_bytecode(name: str) -> None:
    with open(__file__.rsplit("/", 1)[0] + "/" + name + ".py") as file:
        source = file.read().replace("@micropython.viper", "")
    namespace = {"__name__": __name__ + "." + name}
    exec(source, namespace)
    module = _Module()
    for key, value in namespace.items():
        setattr(module, key, value)
    sys.modules[namespace["__name__"]] = module  # type: ignore[assignment]


# Without a native emitter the decorator is a syntax error, and on a 64-bit machine viper reads
# negative array items as large positive ones.
_HAS_VIPER = getattr(sys.implementation, "_mpy", 0) >> 10 and not sys.maxsize >> 31
if sys.implementation.name != "cpython" and not _HAS_VIPER:
    for _name in ("integers", "wide", "wire", "sampling"):
        _load_as_bytecode(_name)
