"""Wu's diffusion and heavy-traffic approximations."""

import math

import numpy as np

from queuecube.models.arrays import Floats
from queuecube.models.errors import Improper, require
from queuecube.models.single.answers import MEANS, Occupancy, exponential_wait, means
from queuecube.models.single.decay import decay_root
from queuecube.models.single.system import QUEUE, Queue
from queuecube.models.solver import Answer, Kind, claim


def _log_mean_exponential(t: Floats) -> Floats:
    """ln((e^t - 1) / t), which is 0 at t = 0."""
    size = np.maximum(np.abs(t), 1e-300)
    return np.maximum(t, 0) + np.log(-np.expm1(-size) / size)


def _log_first_cell(t: float) -> float:
    """ln((e^t - 1 - t) / t^2)."""
    if abs(t) < 1e-3:
        return math.log(1 / 2 + t / 6 + t * t / 24 + t**3 / 120)
    return (t if t > 50 else math.log(math.expm1(t) - t)) - 2 * math.log(abs(t))


def diffusion_law(
    rho: float, servers: int, ca2: float, cs2: float, *, balanced: bool, log_ratio: float | None = None
) -> Occupancy:
    """The diffusion's density summed over unit cells (Wu 1988, 3.6.15-3.6.24, repaired).

    `balanced` scales it to keep rho * C servers busy. `log_ratio` replaces the exponent from cell C on.
    """
    require(ca2 + cs2 > 0, "needs some variability")
    offered, n = rho * servers, np.arange(1, servers + 1)
    variance = offered * ca2 + n * cs2
    t = 2 * (offered - n) / variance
    if log_ratio is not None:
        t[-1] = log_ratio
    spread = _log_mean_exponential(t)
    inflow = math.log(4 * offered / ((1 + ca2) * variance[0]))
    edges = inflow + spread[0] + np.cumsum(t) - t[0]
    cells = np.concatenate([[0.0, inflow + _log_first_cell(t[0])], edges + np.append(spread[1:], spread[-1])])
    ratio = math.exp(t[-1])
    if not balanced:
        return Occupancy.from_logs(cells, ratio)
    cells[0] = -np.inf
    busy_law = Occupancy.from_logs(cells, ratio)
    share = offered / busy_law.busy(servers)
    if share > 1 + 1e-9:
        raise Improper(f"flow balance leaves a probability of {1 - share:.3g} for the empty system")
    return Occupancy(np.append(max(0.0, 1 - share), share * busy_law.head[1:]), ratio)


def _balanced_answer(q: Queue, log_ratio: float | None) -> Answer:
    q.require_unbounded()
    law = diffusion_law(q.rho, q.servers, q.ca2, q.cs2, balanced=True, log_ratio=log_ratio)
    return means(q, law.excess(q.servers) / q.offered) | {"p_number": law}


@QUEUE.solver(
    source="Wu 1988, section 3.6, without flow balance",
    domain="G/G/C but D/D; it gives no wait, since its two ways to one disagree",
    metrics=("mean_number", "mean_delay", "p_number"),
    seconds=6e-5,
)
def diffusion_plain(q: Queue) -> Answer:
    q.require_unbounded()
    law = diffusion_law(q.rho, q.servers, q.ca2, q.cs2, balanced=False)
    return {"mean_number": law.mean, "mean_delay": law.mean / q.arrival_rate, "p_number": law}


@QUEUE.solver(
    source="Wu 1988, section 3.6, approximation I", domain="G/G/C but D/D", metrics=(*MEANS, "p_number"), seconds=6e-5
)
def diffusion_1(q: Queue) -> Answer:
    return _balanced_answer(q, None)


@QUEUE.solver(
    source="Wu 1988, section 3.6, approximation II",
    domain="G/G/C with a decay root",
    metrics=(*MEANS, "p_number"),
    seconds=2e-4,
)
def diffusion_2(q: Queue) -> Answer:
    return _balanced_answer(q, decay_root(q).log_ratio)


@QUEUE.solver(
    source="Wu 1988, 3.4.14; Kingman 1962",
    domain="G/G/C; with one server its means are Kingman's upper bound",
    metrics=(*MEANS, "wait_tail", "wait_quantile"),
)
def heavy_traffic(q: Queue) -> Answer:
    q.require_unbounded()
    wait = (q.ca2 + q.rho**2 * q.cs2) / (2 * q.offered * (1 - q.rho))
    law = exponential_wait(q, 1.0, 1 / wait) if wait else exponential_wait(q, 0.0, 1.0)
    del law["wait_probability"]
    return claim(Kind.UPPER_BOUND, means(q, wait), when=q.servers == 1) | law
