"""Scripts whose text is sent to a board. They keep to what MicroPython and CircuitPython have."""

from importlib import resources


def script(name: str) -> str:
    return resources.files(__name__).joinpath(name + ".py").read_text(encoding="utf-8")
