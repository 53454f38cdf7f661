"""Taking simulations over from an older cube."""

from functools import lru_cache

import numpy as np

from queuecube.models.simulation.results import Estimate, Simulation
from queuecube.storage.format import MetricStatus, Status, words
from queuecube.storage.store import CubeStore
from queuecube.sweeps.sweep import Sweep


class Donor:
    """A cube's simulations, found by their `simulation_id`."""

    def __init__(self, store: CubeStore) -> None:
        self._labels = store.layout.metrics
        self._read = lru_cache(maxsize=16)(store.read_block)
        found = [np.empty((0, 3), dtype=np.int64)]
        for block in store.receipted_blocks():
            values = store.read_unchecked(block, ["simulation_id"])
            if values:
                cells = np.flatnonzero(values["simulation_id"])
                found.append(np.column_stack([values["simulation_id"][cells], np.full(len(cells), block), cells]))
        index = np.concatenate(found)
        self._ids, self._blocks, self._cells = index[np.argsort(index[:, 0])].T.copy()

    def find(self, simulation_id: int) -> Simulation | None:
        place = int(np.searchsorted(self._ids, simulation_id))
        if place == len(self._ids) or self._ids[place] != simulation_id:
            return None
        block = self._read(int(self._blocks[place]))
        if block is None:
            return None
        cell = {name: values[self._cells[place]] for name, values in block.items()}
        estimates = {
            label: Estimate(
                cell["simulated"][i],
                cell["half_width"][i],
                words(MetricStatus)[cell["metric_status"][i]],
                cell["unadjusted"][i],
                cell["unadjusted_half_width"][i],
                tuple(cell["samples"][:, i]),
            )
            for i, label in enumerate(self._labels)
            if cell["metric_status"][i] != MetricStatus.ABSENT
        }
        status = words(Status)[cell["status"]]
        return Simulation(status, cell["reason"], cell["customers"], cell["warmup"], cell["control_p_value"], estimates)


def reuse_obstacles(sweep: Sweep, numerics: dict[str, str], old: CubeStore) -> list[str]:
    """What differs from the old cube in ways that keep its simulations from matching."""
    before, now = old.attrs["definition"], sweep.definition
    names = [{label.partition("[")[0] for label in definition["metrics"]} for definition in (before, now)]
    nested = set(before["metrics"]) <= set(now["metrics"]) or set(now["metrics"]) <= set(before["metrics"])
    settings = [definition["simulation"] | {"when": None} for definition in (before, now)]
    differences = {
        "the system": before["system"] != now["system"] and "the model" not in sweep.code,
        "the model's code": old.attrs["user_code"].get("the model") != sweep.code.get("the model"),
        "the seed": before["seed"] != now["seed"],
        "the metrics": names[0] != names[1] or not nested,
        "the [simulation] settings": settings[0] != settings[1],
        "the simulator's version": any(old.attrs["numerics"][p] != numerics[p] for p in ("simulation", "libraries")),
    }
    return [what for what, differs in differences.items() if differs]
