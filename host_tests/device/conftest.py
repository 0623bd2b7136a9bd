import shutil

import pytest

from host_tests.device.virtual_board import LABEL, VirtualBoard


@pytest.fixture(scope="session")
def _flashed_once(tmp_path_factory):
    image = tmp_path_factory.mktemp("flashed") / "pico.img"
    with VirtualBoard(image) as board:
        result = board.flash("--label", LABEL)
    assert result.exit_code == 0, result.output
    return image


@pytest.fixture
def flashed(_flashed_once, tmp_path):
    """The image of a pico_ads131m04 that has been flashed with LABEL."""
    return shutil.copy(_flashed_once, tmp_path / "pico.img")


@pytest.fixture
def drive(tmp_path):
    """A new Feather RP2040 CAN's drive."""
    root = tmp_path / "CIRCUITPY"
    (root / "lib").mkdir(parents=True)
    (root / "code.py").write_text('print("Hello World!")\n')
    (root / "boot_out.txt").write_bytes(
        b"Adafruit CircuitPython 9.2.8 on 2025-05-28; Adafruit Feather RP2040 CAN with rp2040\r\n"
        b"Board ID:adafruit_feather_rp2040_can\r\n"
    )
    return root
