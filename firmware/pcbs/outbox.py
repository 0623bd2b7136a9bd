"""What waits for the side lane, in order: replies, and streams that give way."""

from pcbs.compat import const, native
from pcbs.kernels.wire import put

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pcbs.protocols.base import Stream

_SIZE = const(8)
# One place is kept for a stream, and one because a driver may still be holding the last frame.
MOST_REPLIES = const(_SIZE - 2)


class Reply:
    def __init__(self) -> None:
        self.can_id = 0
        self.is_queued = False
        self.data = bytearray(8)

    def encode(self, mean: int, found: int) -> bytearray:
        return self.data


class Outbox:
    def __init__(self) -> None:
        self.waiting = 0
        self._head = 0
        self._replies = [Reply() for _ in range(_SIZE)]
        self._queue: list[Reply | Stream] = list(self._replies)

    def add(self, can_id: int) -> bytearray:
        """Queue a reply, if fewer than MOST_REPLIES wait. Returns eight zero bytes to fill in."""
        reply = self._replies[(self._head + self.waiting) % _SIZE]
        reply.can_id = can_id
        put(reply.data, 0, 8, 0, 0)
        self.post(reply)
        return reply.data

    def post(self, frame: "Reply | Stream") -> None:
        """A stream is encoded when its turn comes, so it is fresh however long it waits."""
        if not frame.is_queued:
            frame.is_queued = True
            self._queue[(self._head + self.waiting) % _SIZE] = frame
            self.waiting += 1

    @native
    def take(self) -> "Reply | Stream":
        frame = self._queue[self._head]
        frame.is_queued = False
        self._head = (self._head + 1) % _SIZE
        self.waiting -= 1
        return frame
