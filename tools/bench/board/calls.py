"""Runs on the board and on CPython alike: calls kernels, and says what each call did."""

import binascii
import json
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator
    from typing import Any


def results(lines: "Iterable[str]") -> "Iterator[list[Any]]":
    """For each call, what it returned and a checksum of its buffers afterwards.

    An argument is an integer; hex for bytes; a list for 32-bit words; or None for the first
    buffer of the call before.
    """
    buffers: list[Any] = []
    for line in lines:
        module, name, *arguments = json.loads(line)
        for index, argument in enumerate(arguments):
            if argument is None:
                arguments[index] = buffers[0]
            elif isinstance(argument, str):
                arguments[index] = bytearray(binascii.unhexlify(argument))
            elif isinstance(argument, list):
                arguments[index] = array("i", argument)
        buffers = [argument for argument in arguments if not isinstance(argument, int)]
        returned = getattr(__import__(module, None, None, (name,)), name)(*arguments)
        yield [returned, binascii.crc32(b"".join([bytes(buffer) for buffer in buffers]))]


if __name__ == "__main__":
    with open("calls.txt") as file:
        for returned, checksum in results(file):
            print(json.dumps(["result", returned, checksum]))
    print('["done"]')
