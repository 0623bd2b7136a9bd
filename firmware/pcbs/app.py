"""Builds the sensor and runs it. Whatever goes wrong ends in a watchdog restart, on record."""

import io
import sys

from pcbs import hal
from pcbs.board import Board
from pcbs.restarts import Restarts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from pcbs.drivers.contracts import Platform
    from pcbs.sensor import Sensor


def run(board_file: "dict[str, Any]") -> None:
    board = Board(board_file)
    platform = hal.build_platform(board)
    restarts = Restarts(platform.storage)
    try:
        _run_or_crash(board, platform, restarts)
    except KeyboardInterrupt:
        platform.release_watchdog()
        raise


def _run_or_crash(board: Board, platform: "Platform", restarts: Restarts) -> None:
    try:
        restarts.note_start(platform.watchdog_bit())
    except OSError:
        pass  # the count still shows until the next start
    try:
        # The watchdog starts afterwards: installed as source, this compiles for many seconds.
        sensor = build(board, platform, restarts)
        platform.start_watchdog(platform.watchdog_ms)
        try:
            sensor.run()
        except KeyboardInterrupt:
            platform.feed_watchdog()
            sensor.upkeep.stop()
            raise
    except Exception as error:
        traceback = _format(error)
        print(traceback)
        try:
            restarts.note_crash(traceback)
        except OSError:
            pass
    platform.start_watchdog(platform.watchdog_ms)
    while True:
        platform.sleep_us(10_000)


def build(board: Board, platform: "Platform", restarts: Restarts) -> "Sensor":
    # Imported here, so that a damaged module is a crash like any other.
    from pcbs.kernels.wire import TICKS_MASK
    from pcbs.node import Node
    from pcbs.sensor import Sensor
    from pcbs.settings.values import Settings

    adc, can = hal.build_adc(platform, board), hal.build_can(platform, board)
    settings = Settings(board, platform.storage)
    node = Node(settings, adc, platform.storage, restarts, platform.ticks_us() & TICKS_MASK)
    return Sensor(platform, adc, can, node)


def _format(error: Exception) -> str:
    if not hasattr(sys, "print_exception"):
        return "".join(__import__("traceback").format_exception(error))
    text = io.StringIO()
    sys.print_exception(error, text)
    return str(text.getvalue())
