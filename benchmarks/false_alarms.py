"""How many unchanged nights fail. There are several histories, so that no one baseline decides the count."""

import datetime
import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from distributed import Client
from harness import print_table, verdict

from queuecube.pipeline.nightly.history import History
from queuecube.pipeline.nightly.night import Nightly

HISTORIES, NIGHTS = 10, 20
SWEEP = """
system = "queue"
solvers = ["allen_cunneen", "heavy_traffic"]
metrics = ["mean_wait", "mean_number", "wait_probability", "loss_probability"]

[grid]
rho = [0.3, 0.8]
servers = [1, 8]
cs2 = [0.7, 4]
capacity = [12, inf]

[simulation]
precision = 0.1
absolute_tolerance = 1e-3

[[budget]]
solver = "allen_cunneen"
metric = "mean_number"
region = { cs2 = 0.7 }
limit = "1%"
"""


def one_history(number: int) -> list[list[str]]:
    """The problems of each night after the baseline."""
    logging.disable(logging.ERROR)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **loopback) as client,
    ):
        (sweep := Path(folder, "small.toml")).write_text(SWEEP)
        nights = []
        for day in range(NIGHTS + 1):
            nightly = Nightly(History(Path(folder, "history")), datetime.date(2001 + number, 1, 1 + day).isoformat())
            nights.append(nightly.run(nightly.load([str(sweep)]), client))
    return [
        [f"{night.date}: {problem.subject}: {problem.examples[0]}" for _, problem in night.all_problems]
        for night in nights[1:]
    ]


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        alarms = [problems for history in pool.map(one_history, range(HISTORIES)) for problems in history if problems]
    total = HISTORIES * NIGHTS
    print_table(
        "False alarms",
        ["unchanged nights", "failed", "target"],
        [[total, len(alarms), f"1%: {verdict(len(alarms) <= total / 100)}"]],
    )
    print(*(line for problems in alarms for line in problems), sep="\n")
