"""From a formula's result to the metrics of a queue. Times passed in are in mean services."""

import math
from dataclasses import dataclass

import numpy as np

from queuecube.models.arrays import Floats
from queuecube.models.single.system import Queue
from queuecube.models.solver import Answer

MEANS = ("mean_wait", "mean_number", "mean_delay")
WAIT_LAW = ("wait_probability", "wait_tail", "wait_quantile")
LOSS = ("loss_probability",)


def means(q: Queue, wait: float, loss: float = 0.0) -> Answer:
    """Little's law."""
    return {
        "mean_wait": wait * q.mean_service,
        "mean_delay": (wait + 1) * q.mean_service,
        "mean_number": q.offered * (1 - loss) * (wait + 1),
    }


def lossless(q: Queue, wait: float) -> Answer:
    return means(q, wait) | {"loss_probability": 0.0}


def exponential_wait(q: Queue, probability: float, rate: float) -> Answer:
    """The law P(wait > t) = probability * exp(-rate * t)."""
    rate /= q.mean_service
    return {
        "wait_probability": probability,
        "wait_tail": lambda t: probability * math.exp(-rate * t),
        "wait_quantile": lambda p: math.log(probability / (1 - p)) / rate if probability > 1 - p else 0.0,
    }


@dataclass(frozen=True)
class Occupancy:
    """A law of the number present: `head` from 0 on, then a tail that falls by `ratio` (0 if there is none)."""

    head: Floats
    ratio: float = 0.0

    @classmethod
    def from_logs(cls, log_weights: Floats, ratio: float = 0.0) -> "Occupancy":
        weights = np.exp(log_weights - log_weights.max())
        return cls(weights / (weights.sum() + weights[-1] * ratio / (1 - ratio)), ratio)

    def __call__(self, n: int) -> float:
        last = len(self.head) - 1
        return float(self.head[n] if n <= last else self.head[last] * self.ratio ** (n - last))

    @property
    def _tail(self) -> float:
        return float(self.head[-1]) * self.ratio / (1 - self.ratio)

    @property
    def mean(self) -> float:
        return self.excess(0)

    def at_least(self, level: int) -> float:
        """P(N >= level), for a level within the head."""
        return float(self.head[level:].sum()) + self._tail

    def excess(self, level: int) -> float:
        """E[max(N - level, 0)], for a level within the head."""
        above = np.arange(len(self.head) - level)
        return float((above * self.head[level:]).sum() + self._tail * (above[-1] + 1 / (1 - self.ratio)))

    def busy(self, servers: int) -> float:
        """E[min(N, servers)]."""
        return float((np.minimum(np.arange(len(self.head)), servers) * self.head).sum()) + servers * self._tail
