"""Exact results for Poisson arrivals and unlimited capacity."""

import math

import numpy as np
from scipy import special

from queuecube.models.errors import require
from queuecube.models.single.answers import LOSS, MEANS, WAIT_LAW, exponential_wait, lossless
from queuecube.models.single.ge import ge_occupancy
from queuecube.models.single.system import QUEUE, Queue
from queuecube.models.solver import Answer, Kind

_MAX_SERIES_TERMS = 5000


def erlang_wait_probability(rho: float, servers: int) -> float:
    """Erlang's C formula, through the recursion for his B formula."""
    offered, blocking = rho * servers, 1.0
    for n in range(1, servers + 1):
        blocking = offered * blocking / (n + offered * blocking)
    return blocking / (1 - rho * (1 - blocking))


def markovian_wait(rho: float, servers: int) -> float:
    """The mean wait of M/M/C, in mean services."""
    return erlang_wait_probability(rho, servers) / (servers * (1 - rho))


def constant_service_wait(rho: float, servers: int) -> tuple[float, float]:
    """The mean wait of M/D/C in services, and the probability of waiting."""
    offered = rho * servers
    terms = 45 / (servers * max(rho - 1 - math.log(rho), 1e-300)) + 20
    if terms < _MAX_SERIES_TERMS:
        i = np.arange(1, int(terms))
        reached, passed = (special.gammainc(i * servers, i * offered), special.gammainc(i * servers + 1, i * offered))
        return float((reached - passed / rho).sum()), -math.expm1(-(reached / i).sum())
    # Near saturation the series is long, but the form in the roots of z^C = exp(offered (z - 1)) no longer cancels.
    turns = np.exp(2j * np.pi * np.arange(1, servers) / servers)
    gaps = 1 + special.lambertw(-rho * math.exp(-rho) * turns) / rho
    queue = (1 / gaps).sum().real + (offered**2 - servers * (servers - 1)) / (2 * (servers - offered))
    return float(queue / offered), float(1 - (servers - offered) * np.exp(-np.log(gaps).sum().real))


def _require_poisson(q: Queue) -> None:
    q.require_unbounded()
    require(q.arrival.is_exponential, "needs Poisson arrivals")


@QUEUE.solver(
    source="Erlang 1917", domain="M/M/C", metrics=(*MEANS, *WAIT_LAW, *LOSS, "p_number"), kind=Kind.EXACT, seconds=1e-5
)
def erlang_c(q: Queue) -> Answer:
    _require_poisson(q)
    require(q.service.is_exponential, "needs exponential service")
    waiting, rate = erlang_wait_probability(q.rho, q.servers), q.servers * (1 - q.rho)
    law = {"p_number": lambda n: ge_occupancy(q.rho, q.servers, 1.0, 1.0)(n)}
    return lossless(q, waiting / rate) | exponential_wait(q, waiting, rate) | law


@QUEUE.solver(
    source="Pollaczek 1930; Khinchine 1932",
    domain="M/G/1",
    metrics=(*MEANS, "wait_probability", *LOSS),
    kind=Kind.EXACT,
)
def pollaczek_khinchine(q: Queue) -> Answer:
    _require_poisson(q)
    require(q.servers == 1, "needs one server")
    return lossless(q, q.rho * (1 + q.cs2) / (2 * (1 - q.rho))) | {"wait_probability": q.rho}


@QUEUE.solver(
    source="Crommelin 1932", domain="M/D/C", metrics=(*MEANS, "wait_probability", *LOSS), kind=Kind.EXACT, seconds=2e-4
)
def m_d_c(q: Queue) -> Answer:
    _require_poisson(q)
    require(q.service.is_constant, "needs constant service")
    wait, waiting = constant_service_wait(q.rho, q.servers)
    return lossless(q, wait) | {"wait_probability": waiting}
