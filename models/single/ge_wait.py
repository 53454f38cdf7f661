"""The mean wait of GE/G/1, on which the batch queues and the networks both build."""

from typing import Any


def ge_g_1_wait(rho: Any, ca2: Any, cs2: Any) -> Any:
    """In mean services (Wu 1988, 2.3.10). It is negative where the SCVs are too low for a GE law."""
    return (rho * (1 + cs2) + (ca2 - 1)) / (2 * (1 - rho))
