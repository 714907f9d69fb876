"""What goes wrong in each row of the grey part, and how many requests Evenkeel may let it harm."""

import math
from dataclasses import dataclass
from http import HTTPStatus

SIGMA = 0.3  # Of the log-normal service time.
POST_SHARE = 0.3
OVERLOAD_CAPACITY = 2 / 3  # Of the demand.
QUICK_ANSWER = 0.001

# These times suit the default load, and stretch with the service time.
USUAL_SERVICE = 0.04
USUAL_OVERLOADED_SERVICE = 0.24  # The mean.
ALLOWED = 0.15
ALLOWED_IN_OVERLOAD = 1.0
GIVE_UP_AFTER = 2.0
REPORT_TIME = 1.0
PAUSE = 0.6
PAUSE_PERIOD = 1.0

USUAL_REQUESTS = 6000


@dataclass(frozen=True)
class Load:
    backends: int
    workers: int  # Of each backend.
    service: float  # The median.
    rate: int
    calm: int
    seconds: int

    @property
    def overloaded_service(self) -> float:
        """The mean."""
        return self.backends * self.workers / (OVERLOAD_CAPACITY * self.rate)


@dataclass(frozen=True)
class Fault:
    sick_share: float = 0  # Of the pool. At least one backend is sick.
    quick_status: HTTPStatus | None = None
    error_share: float = 0
    slowdown: float = 1
    report_share: float = 0  # Of all requests, in the calm too.
    pauses: bool = False
    hangs: bool = False
    probes_hang: bool = False
    omits_bodies: bool = False
    overloads: bool = False

    def sick_backends(self, load: Load) -> int:
        return max(1, round(self.sick_share * load.backends))

    def stretch(self, load: Load) -> float:
        """An overload's service time follows from the pool and the rate, whatever it was in the calm."""
        if self.overloads:
            return load.overloaded_service / USUAL_OVERLOADED_SERVICE
        return load.service / USUAL_SERVICE

    def allowed(self, load: Load) -> float:
        return (ALLOWED_IN_OVERLOAD if self.overloads else ALLOWED) * self.stretch(load)

    def sick_service(self, load: Load) -> float:
        """The median."""
        if self.overloads:
            return load.overloaded_service / math.exp(SIGMA**2 / 2)
        return load.service * self.slowdown


@dataclass(frozen=True)
class Scene:
    title: str
    fault: Fault
    limit: int | None  # For the usual number of requests.
    round_robin: bool = False
    settings: str = ""  # Evenkeel's, in its [[upstream]].

    def limit_for(self, load: Load) -> int | None:
        if self.limit is None:
            return None
        scale = load.rate * load.seconds / USUAL_REQUESTS
        # Pauses and overloads harm steadily. Other faults harm until noticed, however short the run.
        return round(self.limit * (scale if self.fault.pauses or self.fault.overloads else max(1, scale)))


PAUSES = Fault(sick_share=1, pauses=True)
OVERLOAD = Fault(sick_share=1, overloads=True)

SCENES = {
    "404": Scene("One answers 404 in 1 ms", Fault(quick_status=HTTPStatus.NOT_FOUND), 30),
    "429": Scene("One answers 429 in 1 ms", Fault(quick_status=HTTPStatus.TOO_MANY_REQUESTS), 30),
    "rare-errors": Scene("One fails 5% of its requests", Fault(error_share=0.05), 20),
    "most-fail": Scene(
        "Two thirds of the backends answer 500 in 1 ms",
        Fault(sick_share=2 / 3, quick_status=HTTPStatus.INTERNAL_SERVER_ERROR),
        60,
    ),
    "slower": Scene("One is 5 times slower", Fault(slowdown=5), 40),
    "reports": Scene(
        "One is 12 times slower, and a tenth of all requests are long reports",
        Fault(slowdown=12, report_share=0.1),
        40,
    ),
    "pauses": Scene("Each pauses in turn", PAUSES, 100),
    "pauses-hedge": Scene(
        "Each pauses in turn, with `hedge`", PAUSES, 45, settings="[upstream.retry]\nhedge = true"
    ),
    "rr-pauses": Scene("Round robin: each pauses in turn", PAUSES, 250, round_robin=True),
    "rr-hang": Scene(
        "Round robin: one hangs, probes too", Fault(hangs=True, probes_hang=True), 25, round_robin=True
    ),
    "rr-hang-probes-pass": Scene(
        "Round robin: one hangs, its probe passes", Fault(hangs=True), 25, round_robin=True
    ),
    "rr-heads": Scene(
        "Round robin: one sends heads and no bodies", Fault(omits_bodies=True), 25, round_robin=True
    ),
    "overload": Scene("All slow down to two thirds of the demand", OVERLOAD, None),
    "overload-adaptive": Scene(
        "All slow down to two thirds of the demand, with `concurrency`",
        OVERLOAD,
        2400,
        settings='concurrency = "adaptive"',
    ),
}
