import select
import time

# Only a failing test waits this long, so it can be generous.
PATIENCE = 15


def wait_until(condition, what, patience=PATIENCE):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def readable(*sockets):
    """Not by select(), which cannot take a high descriptor."""
    poll = select.poll()
    for each in sockets:
        poll.register(each, select.POLLIN)
    ready = dict(poll.poll(PATIENCE * 1000))
    return [each for each in sockets if each.fileno() in ready]


class Stopwatch:
    """Adds up the time between ticks, but for the gaps in which the machine has paused."""

    def __init__(self):
        self.seconds, self._last = 0, time.monotonic()

    def tick(self):
        now = time.monotonic()
        self.seconds += min(now - self._last, 0.05)
        self._last = now
        return True
