"""What was seen of one run, from outside the firmware. Times are emulated nanoseconds."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Event(NamedTuple):
    """One of these kinds, with its detail.

    ticks, poll                   the firmware read the clock; an input pin
    sleep                         for how long it spun in sleep_us()
    adc, can                      a transaction starts: the bytes sent in it
    adc_end, can_end              it ends
    request                       the controller is told to transmit: the CAN ID
    allocate, free, mark_live     the heap's table changed: by how many bytes
    profile                       since the last one: [heap address visited, cycles] pairs
    mark                          a script of the benchmark's own was here: its number
    """

    time_ns: int
    kind: str
    detail: Any = None


class BusFrame(NamedTuple):
    end_ns: int
    can_id: int
    data: bytes
    from_sensor: bool


@dataclass
class Trace:
    events: list[Event] = field(default_factory=list)
    frames: list[BusFrame] = field(default_factory=list)
    results_lost_ns: list[int] | None = None  # None with an ADC that cannot lose one
    reports: list[list[Any]] = field(default_factory=list)  # what the board's scripts printed
    console: list[str] = field(default_factory=list)  # all else that the board printed
    start_ns: int = 0  # the stretch that counts
    end_ns: int = 0
    cpu_hz: int = 0
    heap_table: int = 0
    heap_start: int = 0
    ram: bytes = b""  # at the end

    def measured(self) -> list[Event]:
        return [event for event in self.events if self.start_ns <= event.time_ns < self.end_ns]

    def marks_ns(self, number: int) -> list[int]:
        return [time_ns for time_ns, *rest in self.events if rest == ["mark", number]]

    def reported(self, name: str) -> list[list[Any]]:
        return [report[1:] for report in self.reports if report[0] == name]
