"""Accuracy budgets: the error that a solver may have in a region before a nightly run fails."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from queuecube.models.errors import InputError, match_name, shown
from queuecube.models.metrics import Label, split_label
from queuecube.sweeps.schema import BudgetTable
from queuecube.sweeps.selection import Axes, parse_share, select


@dataclass(frozen=True)
class Budget:
    solver: str
    metric: str
    labels: tuple[str, ...]
    region: dict[str, list[Any]]
    limit: float

    @classmethod
    def parse(cls, typed: Any, solvers: Sequence[str], labels: Sequence[Label], axes: Axes) -> "Budget":
        table = BudgetTable.parse(typed, "budget")
        positions = select(axes, table.region).positions
        region = {
            name: [axes[name][i] for i in chosen] for name, chosen in positions.items() if len(chosen) < len(axes[name])
        }
        matched = tuple(matching_labels(table.metric, [str(label) for label in labels]))
        return cls(
            match_name("solver", table.solver, solvers),
            table.metric,
            matched,
            region,
            parse_share("limit", table.limit),
        )

    @property
    def table(self) -> dict[str, Any]:
        return {"solver": self.solver, "metric": self.metric, "region": self.region, "limit": self.limit}


def matching_labels(request: str, labels: Sequence[str]) -> list[str]:
    """The labels that a request names: one in full, or all those of a metric."""
    name, parts = split_label(request)
    name = match_name("metric", name, dict.fromkeys(label.partition("[")[0] for label in labels))
    family = [label for label in labels if label.partition("[")[0] == name]
    if not parts:
        return family
    try:
        limits = [[float(end) for end in part.split(":")] for part in parts]
    except ValueError:
        raise InputError(f"the arguments of metric {shown(request)} must be numbers or ranges") from None

    def fits(label: str) -> bool:
        arguments = [float(part) for part in split_label(label)[1]]
        return len(arguments) == len(limits) and all(
            ends[0] <= argument <= ends[:2][-1] for argument, ends in zip(arguments, limits, strict=True)
        )

    found = list(filter(fits, family))
    if not found:
        raise InputError(f"there is no metric {shown(request)}; there is {', '.join(family[:12])}")
    return found
