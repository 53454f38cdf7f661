"""The cube, format 1: its variables and the meaning of their codes. docs/cube.md describes it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from queuecube.models.solver import Kind

FORMAT_VERSION = 1
BOOKKEEPING = "bookkeeping"
"""A Zarr group with no arrays, so that readers pass over the plain files kept in it."""


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    IMPRECISE = 2
    UNSTABLE = 3
    DEADLOCKED = 4
    INVALID = 5
    FAILED = 6


NOTHING_TO_MEASURE = (Status.UNSTABLE, Status.DEADLOCKED, Status.INVALID)
"""Cells that can have no numbers, however long the sweep runs."""


class MetricStatus(IntEnum):
    PENDING = 0
    PRECISE = 1
    IMPRECISE = 2
    UNOBSERVED = 3
    ABSENT = 4


class SolverStatus(IntEnum):
    PENDING = 0
    OK = 1
    OUT_OF_DOMAIN = 2
    IMPROPER = 3
    FAILED = 4


def words(codes: type[IntEnum]) -> list[str]:
    """The meaning of each code, by position."""
    return [code.name.lower() for code in codes]


@dataclass(frozen=True)
class Variable:
    """`dims` follow the grid's axes."""

    dims: tuple[str, ...]
    meaning: str
    dtype: Any = np.float64
    codes: type[IntEnum] | None = None

    @property
    def fill(self) -> Any:
        return {np.float64: np.nan, object: ""}.get(self.dtype, 0)

    @property
    def attrs(self) -> dict[str, Any]:
        if self.codes is None:
            return {"long_name": self.meaning}
        flags = {"flag_values": [int(code) for code in self.codes], "flag_meanings": " ".join(words(self.codes))}
        return {"long_name": self.meaning} | flags


_BY_SOLVER, _BY_METRIC = ("solver", "metric"), ("metric",)

VARIABLES = {
    "analytic": Variable(_BY_SOLVER, "the solver's value"),
    "kind": Variable(_BY_SOLVER, "what the solver claims of its value", np.int8, Kind),
    "error": Variable(_BY_SOLVER, "analytic - reference"),
    "rel_error": Variable(_BY_SOLVER, "error / reference, where the reference can be told from zero"),
    "reference": Variable(_BY_METRIC, "an exact value where there is one, else the simulation"),
    "reference_half_width": Variable(_BY_METRIC, "confidence half-width of the reference"),
    "reference_solver": Variable(_BY_METRIC, "the solver that gave an exact reference", object),
    "simulated": Variable(_BY_METRIC, "the simulation's estimate"),
    "half_width": Variable(_BY_METRIC, "confidence half-width of the estimate"),
    "unadjusted": Variable(_BY_METRIC, "the estimate without control variates"),
    "unadjusted_half_width": Variable(_BY_METRIC, "confidence half-width without control variates"),
    "samples": Variable(("replica", "metric"), "each replica's own value, without control variates"),
    "control_p_value": Variable((), "p-value of the test that the control variates average zero"),
    "customers": Variable((), "customers simulated in all", np.int64),
    "warmup": Variable((), "customers simulated and discarded", np.int64),
    "simulation_id": Variable((), "hash of all that decides the simulation; 0 if there is none", np.int64),
    "solver_reason": Variable(("solver",), "why the solver's status is not ok", object),
    "reason": Variable((), "why the cell's status is not done", object),
    "metric_status": Variable(_BY_METRIC, "state of the estimate", np.int8, MetricStatus),
    "solver_status": Variable(("solver",), "outcome of the solver", np.int8, SolverStatus),
    "status": Variable((), "outcome of the cell", np.int8, Status),
}
"""In the order of writing: statuses come after values, and the cell's comes last."""
