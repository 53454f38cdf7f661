"""What the pipeline costs beside bare loops, and how it grows to a million cells."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

from harness import print_table, verdict

from queuecube.models.simulation.experiment import simulate_point
from queuecube.models.single.system import build_queue
from queuecube.pipeline import run, write_report
from queuecube.pipeline.cluster import connected
from queuecube.pipeline.driver import Driver
from queuecube.pipeline.running import Request
from queuecube.storage import open_cube
from queuecube.sweeps import Sweep

SIMULATION_ONLY = {"system": "queue", "solvers": [], "exact": False, "metrics": ["mean_wait"]}
WARM_UP = Sweep(**SIMULATION_ONLY, grid={"rho": {"start": 0.5, "stop": 0.9, "num": 40}})


@cache
def minute_sweep() -> Sweep:
    grid = {
        "rho": {"start": 0.6, "stop": 0.96, "num": 10},
        "servers": [1, 2, 4],
        "ca2": [0.5, 1, 2],
        "cs2": [0.5, 1, 4],
    }
    return Sweep(**SIMULATION_ONLY, grid=grid, simulation={"precision": 0.0013})


def bare_cell(cell: tuple) -> int:
    sweep = minute_sweep()
    return simulate_point(sweep.grid.point(cell), sweep.labels, sweep.settings, sweep.seed).customers


def simulation(folder: Path) -> list[list]:
    """Both sides are timed with their processes started and their kernels loaded."""
    sweep = minute_sweep()
    cells = list(sweep.grid.cells())
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(bare_cell, cells[:4]))
        start = time.perf_counter()
        customers = sum(pool.map(bare_cell, reversed(cells)))  # the longest first, which suits a pool
        bare = time.perf_counter() - start
    with connected(workers=2) as client:
        run(WARM_UP, folder / "warm", client)
        start = time.perf_counter()
        cube = run(sweep, folder / "minute", client)
        ours = time.perf_counter() - start
        assert cube.customers.sum() == customers
        heavy = Sweep(**SIMULATION_ONLY, fixed={"rho": 0.99}, simulation={"customers": 1e8})
        before, start = client.run(time.process_time), time.perf_counter()
        run(heavy, folder / "heavy", client)
        wall = time.perf_counter() - start
        busy = [(spent - before[worker]) / wall for worker, spent in client.run(time.process_time).items()]
    return [
        [
            "a simulation sweep against a bare pool",
            f"{ours:.1f} s against {bare:.1f} s: {ours / bare:.2f}",
            f"1.15: {verdict(ours / bare <= 1.15)}",
        ],
        [
            "one heavy cell: each worker's share of time at work",
            f"{busy[0]:.0%} and {busy[1]:.0%} of {wall:.0f} s",
            f"both busy: {verdict(min(busy) > 0.75)}",
        ],
    ]


def closed_forms(loads: int, folder: Path) -> dict:
    """Run in a process of its own, so that the peak memory is this sweep's. The scheduler lives in it too."""
    scvs = {"start": 0.1, "stop": 5, "step": 0.1}
    grid = {"rho": {"start": 0.1, "stop": 0.99, "num": loads}, "servers": [1, 2, 4, 8], "ca2": scvs, "cs2": scvs}
    solvers, metrics = ["allen_cunneen", "klb", "whitt_1993", "heavy_traffic"], ["mean_wait", "mean_number"]
    sweep = Sweep(
        system="queue", solvers=solvers, metrics=metrics, exact=False, grid=grid, simulation={"when": "never"}
    )
    stored_at = []
    with connected(workers=2) as client:
        run(Sweep(**sweep.definition | {"grid": grid | {"rho": [0.5, 0.6]}}), folder / f"warm{loads}", client)
        start, spent = time.perf_counter(), time.process_time()
        job, store = Request.of(sweep, folder / str(loads)).start(client)
        driver = Driver(client, job, store.layout.block_count, [])
        driver.drive(lambda cells: cells and stored_at.append(time.perf_counter() - start))
        seconds, spent = time.perf_counter() - start, time.process_time() - spent
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    functions, start = [solver.function for solver in sweep.solvers], time.perf_counter()
    for rho, servers, ca2, cs2 in sweep.grid.cells():
        queue = build_queue(rho, servers=servers, ca2=ca2, cs2=cs2)
        for function in functions:
            function(queue)
    bare, start = time.perf_counter() - start, time.perf_counter()
    open_cube(folder / str(loads)).analytic.sel(rho=0.99, servers=4, solver="klb").compute()
    sliced, block, start = time.perf_counter() - start, store.read_block(0), time.perf_counter()
    store.write_block(0, block)
    write = time.perf_counter() - start
    write_report(folder / str(loads), folder / "report.html")
    return {
        "seconds": seconds,
        "bare": bare,
        "megabytes": megabytes,
        "first": stored_at[0],
        "tasks": driver.tasks,
        "per_task": spent / driver.tasks,
        "slice": sliced,
        "write": write,
        "report": (folder / "report.html").stat().st_size / 1e6,
    }


def grids(folder: Path) -> list[list]:
    small, large = (
        json.loads(
            subprocess.run([sys.executable, __file__, str(loads), folder], stdout=subprocess.PIPE, check=True).stdout
        )
        for loads in (10, 100)
    )
    rows = [
        [
            f"{name} closed-form cells against a bare loop",
            f"{m['seconds']:.1f} s against {m['bare']:.1f} s: {ratio:.2f}",
            f"2: {verdict(ratio <= 2)}",
        ]
        for name, m in (("100,000", small), ("1,000,000", large))
        for ratio in [m["seconds"] / m["bare"]]
    ]
    slower, larger = (large[key] / small[key] for key in ("seconds", "megabytes"))
    return [
        *rows,
        ["ten times the cells: time", f"{slower:.1f} times", f"11: {verdict(slower <= 11)}"],
        [
            "ten times the cells: client's peak memory",
            f"{large['megabytes']:.0f} MB: {larger:.2f} times",
            f"1.5: {verdict(larger <= 1.5)}",
        ],
        [
            "a million cells: first block stored after",
            f"{large['first']:.1f} s",
            f"seconds: {verdict(large['first'] < 10)}",
        ],
        ["a million cells: tasks", f"{large['tasks']:,}", f"thousands: {verdict(large['tasks'] < 10_000)}"],
        ["a million cells: opening it and reading one slice", f"{large['slice']:.2f} s", ""],
        ["a million cells: report", f"{large['report']:.1f} MB", f"20: {verdict(large['report'] < 20)}"],
        ["scheduler and driver, processor time per task", f"{1000 * large['per_task']:.1f} ms", ""],
        ["writing a block", f"{1000 * large['write']:.0f} ms", ""],
    ]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(closed_forms(int(sys.argv[1]), Path(sys.argv[2]))))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            print_table(
                "On two workers", ["case", "measured", "target"], simulation(Path(scratch)) + grids(Path(scratch))
            )
