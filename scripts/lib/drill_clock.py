"""An event loop whose clock stands still while its process is stalled.

The grey part's clients and backends share one. A stall then delays arrivals, work and deadlines alike, so it
neither makes an answer late nor excuses one that would have been late anyway.
"""

import asyncio
import selectors
import time


class StallWatch(selectors.DefaultSelector):
    """Turns the loop at least once a tick. What a turn takes beyond two ticks is a stall."""

    def __init__(self, tick: float) -> None:
        super().__init__()
        self.stalled = 0.0
        self._tick = tick
        self._turn_due = time.monotonic() + 2 * tick

    def time(self) -> float:
        return min(time.monotonic(), self._turn_due) - self.stalled

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(self._tick if timeout is None else min(timeout, self._tick))
        now = time.monotonic()
        self.stalled += max(0, now - self._turn_due)
        self._turn_due = now + 2 * self._tick
        return ready


class StallFreeLoop(asyncio.SelectorEventLoop):
    def __init__(self, watch: StallWatch) -> None:
        self._watch = watch
        super().__init__(watch)

    def time(self) -> float:
        return self._watch.time()
