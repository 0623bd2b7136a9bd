"""The SPI and I2C peripherals behind both runtimes' APIs."""

from pcbs_tools.sim.engine.clock import S
from pcbs_tools.sim.engine.mcu import BUS_CALL_NS
from pcbs_tools.sim.engine.standins import active
from pcbs_tools.sim.engine.wires import SpiBus


class SpiPort:
    def __init__(self, sck: object, mosi: object, miso: object) -> None:
        self._mcu = active.mcu
        bus = self._mcu.circuit.spi.get(sck)
        # On the wrong pins it talks to nothing.
        self._bus = bus if bus and bus.data_pins == (mosi, miso) else SpiBus(None, mosi, miso)

    def set_format(self, baudrate: int, polarity: int, phase: int) -> None:
        self.rate_hz = self._mcu.spi_hz(baudrate)
        self._byte_ns = 8 * S // self.rate_hz
        self._mode = polarity << 1 | phase

    def exchange(self, data: bytes) -> bytes:
        self._mcu.spend(BUS_CALL_NS + len(data) * self._byte_ns)
        return self._bus.transfer(data, self._mode, self.rate_hz)


class I2cPort:
    def __init__(self, scl: object, sda: object, frequency_hz: int, no_answer_errno: int) -> None:
        self._mcu = active.mcu
        self._scl, self._sda = scl, sda
        self._byte_ns = 9 * S // frequency_hz
        self._no_answer_errno = no_answer_errno

    def answers(self, address: int) -> bool:
        self._mcu.spend(BUS_CALL_NS + self._byte_ns)
        return self._mcu.circuit.i2c_chip(self._scl, self._sda, address) is not None

    def scan(self) -> list[int]:
        return [address for address in range(0x08, 0x78) if self.answers(address)]

    def exchange(self, address: int, data: bytes, read_length: int) -> bytes:
        """Write, then read after a repeated start."""
        if self.answers(address):
            second_address = 1 if data and read_length else 0
            self._mcu.spend((len(data) + second_address + read_length) * self._byte_ns)
        chip = self._mcu.circuit.i2c_chip(self._scl, self._sda, address)
        if chip is None:
            raise OSError(self._no_answer_errno)
        chip.write(data)
        return chip.read(read_length) if read_length else b""
