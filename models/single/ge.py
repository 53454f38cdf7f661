"""The GE/GE/C/K queue: exact for generalised exponential laws, an approximation for others."""

import math
from functools import lru_cache

import numpy as np

from queuecube.models.errors import require
from queuecube.models.single.answers import LOSS, MEANS, WAIT_LAW, Occupancy, exponential_wait, lossless, means
from queuecube.models.single.system import QUEUE, Queue
from queuecube.models.solver import Answer, Kind, exact

_METRICS = (*MEANS, *WAIT_LAW, *LOSS, "p_number")
_NO_LAW = "the GE formula has no proper law at SCVs this low"


def ge_decay_ratio(rho: float, ca2: float, cs2: float) -> float:
    """p(n + 1) / p(n) with all servers busy."""
    below = ca2 + rho * cs2 - rho + 1
    require(below > 0 and ca2 + rho * cs2 + rho > 1, _NO_LAW)
    return (ca2 + rho * cs2 + rho - 1) / below


@lru_cache(maxsize=4)
def ge_occupancy(rho: float, servers: int, ca2: float, cs2: float, capacity: float = math.inf) -> Occupancy:
    """The law of the number present, by level crossing."""
    a, s, offered = 2 / (1 + ca2), 2 / (1 + cs2), rho * servers
    y = ge_decay_ratio(rho, ca2, cs2)
    n = np.arange(1, servers + 1)
    falls = n * (a + s - a * s)
    falls[-1] = offered * a * (1 - s) / s + servers
    rises = offered * a + (n - 1) * s * (1 - a)
    last = 1 - (1 - s) * y
    require(falls.min() > 0 and rises.min() > 0 and last > 0, _NO_LAW)
    steps = np.concatenate([[0.0], np.log(rises / falls)])
    if capacity == math.inf:
        return Occupancy.from_logs(np.cumsum(steps), y)
    steps = np.concatenate([steps, np.full(int(capacity) - servers, math.log(y))])
    steps[-1] -= math.log(last)
    return Occupancy.from_logs(np.cumsum(steps))


def ge_chance_to_find(law: Occupancy, level: int, servers: int, ca2: float, cs2: float) -> float:
    """The probability that an arriving customer, perhaps deep in a batch, finds `level` or more (>= servers)."""
    a, s = 2 / (1 + ca2), 2 / (1 + cs2)
    n = np.arange(level)
    # Each place below `level` must be filled by an earlier member of the batch; at an idle server
    # only one with a service of positive length fills it.
    filled = (1 - a) ** (level - np.maximum(n, servers))
    filled *= ((1 - a) * s / (a + s - a * s)) ** np.maximum(servers - n, 0)
    return law.at_least(level) + float((law.head[:level] * filled).sum())


def _ge_answer(q: Queue, ca2: float, cs2: float) -> Answer:
    law = ge_occupancy(q.rho, q.servers, ca2, cs2, q.capacity)
    queue = law.excess(q.servers)
    if q.unbounded:
        wait, rate = queue / q.offered, q.servers * 2 * (1 - q.rho) / (ca2 + cs2)
        return lossless(q, wait) | exponential_wait(q, rate * wait, rate) | {"p_number": law}
    require(ca2 + cs2 > 0, _NO_LAW)
    admitted = law.busy(q.servers) / q.offered
    loss, delayed = (ge_chance_to_find(law, int(level), q.servers, ca2, cs2) for level in (q.capacity, q.servers))
    answer = means(q, queue / (q.offered * admitted), 1 - admitted)
    return answer | {"loss_probability": loss, "wait_probability": (delayed - loss) / admitted, "p_number": law}


@QUEUE.solver(
    source="Wu 1988, sections 2.4 and 3.3; Kouvatsos 1994",
    domain="GE/GE/C and GE/GE/C/K; the law of the wait needs unlimited capacity",
    metrics=_METRICS,
    kind=Kind.EXACT,
    seconds=6e-5,
)
def ge_ge_c(q: Queue) -> Answer:
    require(q.arrival.is_ge and q.service.is_ge, "needs GE or exponential laws")
    return _ge_answer(q, q.ca2, q.cs2)


@QUEUE.solver(
    source="the GE/GE/C/K formula on the two SCVs, after Kouvatsos 1994",
    domain="any laws and capacity, where all its ratios are positive",
    metrics=_METRICS,
    exact_for="GE laws",
    seconds=6e-5,
)
def ge_approximation(q: Queue) -> Answer:
    return exact(_ge_answer(q, q.ca2, q.cs2), when=q.arrival.is_ge and q.service.is_ge)


@QUEUE.solver(
    source="the M/M/C/K formula, which ignores both SCVs",
    domain="any laws, finite capacity",
    metrics=(*MEANS, "wait_probability", *LOSS, "p_number"),
    exact_for="M/M/C/K, and M/G/C/C (Erlang's loss system)",
    seconds=6e-5,
)
def m_m_c_k(q: Queue) -> Answer:
    require(not q.unbounded, "needs a finite capacity")
    insensitive = q.service.is_exponential or q.capacity == q.servers
    return exact(_ge_answer(q, 1.0, 1.0), when=q.arrival.is_exponential and insensitive)
