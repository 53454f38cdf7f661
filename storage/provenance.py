"""What a cube records of the definition and the software that made it."""

import hashlib
import json
import platform
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from queuecube.models.description import kind_in_words
from queuecube.models.sources import source_digest
from queuecube.models.system import System
from queuecube.storage.format import FORMAT_VERSION
from queuecube.sweeps.sweep import Sweep

_LIBRARIES = ("queuecube", "numpy", "scipy", "numba", "simpy", "dask", "distributed", "xarray", "zarr")


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}


def numerics(system: System | None) -> dict[str, str]:
    """What decides the bits of a result, beyond the definition: our code, and the libraries' minor versions."""

    def libraries(*names: str) -> str:
        return ", ".join(f"{name} {'.'.join(versions()[name].split('.')[:2])}" for name in names)

    path, solvers = (system.simulator_path, system.solver_modules) if system else (None, ())
    engine = path.partition(":")[0] if isinstance(path, str) else "queuecube.models.custom"
    family = engine.rpartition(".")[0]  # its package imports the code that builds the model
    return {
        "solvers": source_digest([*solvers, family, "queuecube.models.solving"]),
        "simulation": source_digest([engine, family, "queuecube.models.simulation.experiment"]),
        "libraries": libraries("numpy", "scipy", "numba", "simpy"),
    }


def root_attrs(sweep: Sweep, block_shape: tuple[int, ...]) -> dict[str, Any]:
    used = numerics(sweep.system)
    metrics = {label.name: sweep.system.metric[label.name] for label in sweep.labels}
    return {
        "producer": "queuecube",
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "definition": sweep.definition,
        "identity": sweep.identity,
        "user_code": sweep.code,
        "user_data": {name: samples.digest for name, samples in sweep.data.items()},
        "notes": sweep.notes,
        "versions": versions(),
        "numerics": used,
        "numerics_id": hashlib.sha256(json.dumps(used).encode()).hexdigest()[:16],
        "block_shape": list(block_shape),
        "solvers": [
            {"name": solver.name, "kind": kind_in_words(solver), "source": solver.source, "domain": solver.domain}
            for solver in sweep.solvers
        ],
        "metrics": {
            name: {
                "meaning": metric.meaning,
                "unit": metric.unit,
                "per": list(metric.per),
                "argument": metric.argument.name if metric.argument else "",
                "logarithmic": metric.logarithmic,
            }
            for name, metric in metrics.items()
        },
    }
