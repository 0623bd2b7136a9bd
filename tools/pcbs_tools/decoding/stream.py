"""Decodes a log in one pass, holding back its first frames until the protocol is known."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator

import can

from pcbs_tools.decoding.decoder import Decoded, Decoder
from pcbs_tools.decoding.recognise import (
    Ambiguous,
    AmbiguousOrder,
    NotFound,
    Recogniser,
    Recognition,
)
from pcbs_tools.errors import UserError

_SAMPLE = 2000  # frames judged at a time
_MOST_SAMPLES = 10  # held back, in the hope that a later one settles a doubt


class LogDecoding:
    """Recognises the sensor when it is made. Iterate over it, once, for the sensor's frames."""

    def __init__(
        self, messages: Iterable[can.Message], recogniser: Recogniser, channel: str | None = None
    ) -> None:
        self.frames_read = 0
        self.error_frames = 0
        self._held: deque[can.Message] = deque()
        self._rest = filter(recogniser.wants, self._counted(messages, channel))
        self.recognition = self._recognise(recogniser)

    def __iter__(self) -> Iterator[Decoded]:
        decoder = Decoder(self.recognition.layout)
        held = (self._held.popleft() for _ in range(len(self._held)))
        channels = set()
        for message in itertools.chain(held, self._rest):
            if decoded := decoder.decode(message):
                channels.add(message.channel)
                if len(channels) > 1:
                    first, second = sorted(map(str, channels))
                    raise UserError(
                        f"The sensor's IDs are in use on two of the log's channels, "
                        f"{first!r} and {second!r}. Choose with --channel."
                    )
                yield decoded

    def _counted(
        self, messages: Iterable[can.Message], channel: str | None
    ) -> Iterator[can.Message]:
        for message in messages:
            if channel is None or str(message.channel) == channel:
                self.frames_read += 1
                self.error_frames += message.is_error_frame
                yield message
        if not self.frames_read:
            where = "" if channel is None else f" on channel {channel!r}"
            raise UserError(f"The log holds no CAN frames{where}.")

    def _recognise(self, recogniser: Recogniser) -> Recognition:
        best: Recognition | None = None
        ambiguity: Ambiguous | None = None
        while len(self._held) < _SAMPLE * _MOST_SAMPLES:
            fresh = list(itertools.islice(self._rest, _SAMPLE))
            self._held.extend(fresh)
            ended = len(fresh) < _SAMPLE
            try:
                best = recogniser.recognise(list(self._held)[-_SAMPLE:])
                if not (best.doubts and isinstance(ambiguity, AmbiguousOrder)):
                    ambiguity = None
            except Ambiguous as error:
                ambiguity = error
            except NotFound:
                if not (best or ambiguity):
                    if ended:
                        raise
                    self._held = deque(fresh)  # other traffic; the sensor may start later
            if ended or (best and not best.doubts):
                break
        if ambiguity:
            raise ambiguity
        assert best
        return best
