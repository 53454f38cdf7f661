"""The `queue` system: renewal arrivals, one first-come-first-served line, C servers, room for K."""

import math
from dataclasses import dataclass

from queuecube.models.errors import InputError, require, shown
from queuecube.models.laws import Law, Samples, make_law
from queuecube.models.metrics import LEVEL, PROBABILITY, TIME, Label, Metric
from queuecube.models.parameters import Family, Number, scv_parameter
from queuecube.models.system import CRITICAL_LOAD, Model, System, diffusive_relaxation

BINS_PER_OCTAVE = 128
"""The fineness of the histogram from which the simulators read quantiles."""


@dataclass(frozen=True)
class Queue(Model):
    rho: float
    servers: int
    capacity: float
    arrival: Law
    service: Law

    @property
    def ca2(self) -> float:
        return self.arrival.scv

    @property
    def cs2(self) -> float:
        return self.service.scv

    @property
    def mean_service(self) -> float:
        return self.service.mean

    @property
    def offered(self) -> float:
        """The arrival rate with time counted in mean services."""
        return self.rho * self.servers

    @property
    def arrival_rate(self) -> float:
        return self.offered / self.service.mean

    @property
    def unbounded(self) -> bool:
        return self.capacity == math.inf

    def require_unbounded(self) -> None:
        require(self.capacity == math.inf, "needs unlimited capacity")

    def instability(self) -> str | None:
        if self.rho >= CRITICAL_LOAD and self.unbounded:
            return f"the load is {self.rho:.6g} and the capacity unlimited"
        return None

    def relaxation(self) -> float:
        variability = self.ca2 + self.cs2
        room = self.capacity - self.servers + 1
        if self.rho < 1:
            queueing = diffusive_relaxation(self.rho, variability)
        else:
            queueing = room * self.rho / (self.rho - 1) if self.rho > 1 else math.inf if variability else 0.0
        if variability:
            queueing = min(queueing, max(1.0, self.rho) * room**2 / variability)
        return queueing + self.offered * (1 + self.cs2) + self.ca2

    def time_scale(self) -> float:
        return self.service.mean

    def work(self) -> float:
        return 1 + math.log2(self.servers) / 3

    @property
    def _never_full(self) -> bool:
        return self.ca2 + self.cs2 == 0 and self.rho <= 1

    def is_zero(self, label: Label) -> bool:
        if label.name == "loss_probability":
            return self.unbounded or self._never_full
        if label.name == "p_number":
            return label.arguments[0] > self.capacity
        return "wait" in label.name and (self.capacity == self.servers or self._never_full)

    def resolution(self, label: Label, value: float) -> float:
        if label.name != "wait_quantile":
            return 0.0
        # Interpolation within a bin is second order, unless the law of the wait has atoms.
        has_atoms = self.service.family in ("deterministic", "samples")
        return value / BINS_PER_OCTAVE if has_atoms else value / BINS_PER_OCTAVE**2


def build_queue(
    rho: float | None = None,
    arrival_rate: float | None = None,
    servers: int = 1,
    capacity: float = math.inf,
    mean_service: float = 1.0,
    ca2: float = 1.0,
    cs2: float = 1.0,
    arrival: str | Samples = "auto",
    service: str | Samples = "auto",
    arrival_balance: float = 0.5,
) -> Queue:
    if rho is None and arrival_rate is not None:
        rho = arrival_rate * mean_service / servers
    elif rho is None or arrival_rate is not None:
        raise InputError("queue needs either rho or arrival_rate" + (", not both" if rho else ""))
    if capacity < servers:
        raise InputError(
            f"capacity counts those in service, so it must be at least servers ({servers}), got {shown(capacity)}"
        )
    gaps = make_law(arrival, mean_service / (rho * servers), ca2, "arrival", arrival_balance)
    return Queue(rho, servers, capacity, gaps, make_law(service, mean_service, cs2, "service"))


QUEUE = System(
    name="queue",
    summary="G/G/C/K: one line, several servers, optional loss",
    parameters=(
        Number("rho", "offered load per server; give this or arrival_rate", None, positive=True),
        Number("arrival_rate", "customers per unit of time", None, positive=True),
        Number("servers", "number of servers, C", 1, minimum=1, maximum=100_000, whole=True),
        Number(
            "capacity", "room, K, with those in service", math.inf, minimum=1, maximum=1e6, whole=True, infinite=True
        ),
        Number("mean_service", "mean service time", 1.0, positive=True),
        scv_parameter("ca2", "the time between arrivals"),
        scv_parameter("cs2", "the service time"),
        Family("arrival", "family of the time between arrivals", "auto", scv="ca2", rate="arrival_rate", load="rho"),
        Family("service", "family of the service time", "auto", scv="cs2", mean="mean_service"),
        Number("arrival_balance", "share of an H2 gap's mean in its slow phase", 0.5, minimum=0.001, maximum=0.999),
    ),
    metrics=(
        Metric("mean_wait", "mean time in line, per admitted customer", "time", main=True),
        Metric("mean_number", "time-average number present", "count", main=True),
        Metric("mean_delay", "mean wait plus service", "time"),
        Metric("wait_probability", "share of admitted customers who wait", "probability", main=True),
        Metric("loss_probability", "share of arrivals that are lost", "probability", main=True, logarithmic=True),
        Metric("p_number", "share of time with n present", "probability", argument=LEVEL),
        Metric("wait_tail", "share of admitted customers who wait longer than t", "probability", argument=TIME),
        Metric("wait_quantile", "wait that a share p of them do not exceed", "time", argument=PROBABILITY),
    ),
    build=build_queue,
    solver_modules=tuple(
        f"queuecube.models.single.{module}"
        for module in ("poisson", "ge", "decay", "phase_type", "constant_service", "entropy", "diffusion", "rivals")
    ),
    simulator_path="queuecube.models.single.simulator:SIMULATOR",
)
