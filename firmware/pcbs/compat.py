"""What lets one source run on MicroPython, CircuitPython and CPython."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable
    from typing import Any, TypeAlias, TypeVar

    _Function = TypeVar("_Function", bound=Callable[..., Any])
    ptr8: TypeAlias = bytearray
    ptr32: TypeAlias = array[int]

    def const(value: int) -> int: ...

    def native(function: _Function) -> _Function: ...

    class micropython:
        @staticmethod
        def viper(function: _Function) -> _Function: ...

else:
    # MicroPython's compiler handles these names itself; CPython needs them to exist.
    ptr8 = ptr32 = None

    def const(value: object) -> object:
        return value

    # `pcbs flash` compiles a function marked @native to machine code. As source it is bytecode.
    native = const

    class micropython:
        viper = const


def load(module: str, name: str) -> "Any":
    """Import on demand, so that a board holds only the driver and protocol it uses."""
    return getattr(__import__(module, None, None, (name,)), name)
