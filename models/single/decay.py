"""The rate at which long queues die out, and the exact results that follow from it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from queuecube.models.errors import require
from queuecube.models.single.answers import LOSS, MEANS, WAIT_LAW, Occupancy, exponential_wait, lossless
from queuecube.models.single.system import QUEUE, Queue
from queuecube.models.solver import Answer, Kind

_METRICS = (*MEANS, *WAIT_LAW, *LOSS, "p_number")


class Decay(NamedTuple):
    """P(wait > t) falls like exp(-servers * rate * t), t in mean services, and p(n) like ratio^n."""

    rate: float
    log_ratio: float

    @property
    def ratio(self) -> float:
        return math.exp(self.log_ratio)

    @property
    def gap(self) -> float:
        """1 - ratio."""
        return -math.expm1(self.log_ratio)


@lru_cache(maxsize=4)
def decay_root(q: Queue) -> Decay:
    """The positive root k of A(Ck) S(-k) = 1 (Wu 1988, 3.2.9)."""
    q.require_unbounded()
    pole = q.service.decay_rate * q.mean_service
    require(pole > 0, "needs service times with exponential moments")

    def log_ratio(k: float) -> float:
        return float(q.arrival.log_transform(q.servers * k / q.mean_service))

    def excess(k: float) -> float:  # divided by k, to remove the root at 0
        return (log_ratio(k) + float(q.service.log_transform(-k / q.mean_service))) / k

    high = pole * (1 - 1e-14) if pole < math.inf else 1.0
    while pole == math.inf and excess(high) <= 0:
        high *= 2
        require(high < 1e12, "nobody ever waits, so there is no decay root")
    if excess(high) <= 0:  # at very light load the root is within rounding of the pole
        return Decay(high, log_ratio(high))
    rate = optimize.brentq(excess, min(high, 1.0) * 1e-18, high, xtol=1e-300, rtol=1e-15, maxiter=500)
    return Decay(rate, log_ratio(rate))


def markovian_service_waiting(q: Queue) -> float:
    """ln P(wait > 0) in G/M/C (Wu 1988, 3.3.6-3.3.9)."""
    c, k = q.servers, decay_root(q).rate

    def transform(s: np.ndarray) -> np.ndarray:
        return q.arrival.transform(s / q.mean_service)

    j = np.arange(1.0, c + 1)
    log_phi = q.arrival.log_transform(j / q.mean_service)
    miss = -np.expm1(log_phi)
    singular = np.abs(c * k - j) < 1e-4
    f = (c * miss - j) / np.where(singular, 1.0, c * k - j)
    if singular.any():  # f - 1 is C times a divided difference of the transform
        middle = (c * k + j[singular]) / 2
        f[singular] = 1 + c * (transform(middle + 1e-4) - transform(middle - 1e-4)) / 2e-4
    log_choose = special.gammaln(c + 1) - special.gammaln(j + 1) - special.gammaln(c - j + 1)
    terms = log_choose + np.log(f / miss) - np.cumsum(log_phi - np.log(miss))
    return -float(np.logaddexp.reduce(np.append(terms + math.log(k), 0.0)))


@QUEUE.solver(
    source="Takács 1962; Wu 1988, 3.3.6-3.3.9",
    domain="G/M/C; with several servers, p_number from n = C on",
    metrics=_METRICS,
    kind=Kind.EXACT,
    seconds=3e-4,
)
def gi_m_c(q: Queue) -> Answer:
    require(q.service.is_exponential, "needs exponential service")
    decay, log_waiting = decay_root(q), markovian_service_waiting(q)
    waiting, rate = math.exp(log_waiting), q.servers * decay.rate

    def p_number(n: int) -> float | None:
        if n < q.servers:  # the known sum for these alternates, and loses every digit by 40 servers
            return 1 - q.rho if q.servers == 1 else None
        return decay.rate * q.rho * math.exp(log_waiting + (n - q.servers - 1) * decay.log_ratio)

    return lossless(q, waiting / rate) | exponential_wait(q, waiting, rate) | {"p_number": p_number}


@QUEUE.solver(source="Wu 1988, 3.2.13", domain="G/GE/1", metrics=_METRICS, kind=Kind.EXACT, seconds=1e-4)
def g_ge_1(q: Queue) -> Answer:
    require(q.servers == 1, "needs one server")
    require(q.service.is_ge, "needs GE or exponential service")
    decay = decay_root(q)
    wait = decay.ratio / decay.gap
    law = Occupancy(np.array([1 - q.rho, q.rho * decay.gap]), decay.ratio)
    return lossless(q, wait) | exponential_wait(q, decay.rate * wait, decay.rate) | {"p_number": law}
