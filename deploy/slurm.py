"""Run a sweep on SLURM with dask-jobqueue: python deploy/slurm.py SWEEP STORE [--jobs N] [--queue NAME].

STORE must be on a file system that the nodes share, or a URL. Run it again to resume.
"""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

from queuecube.pipeline import run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweep")
    parser.add_argument("store")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=16, help="per job; each gets a worker process")
    parser.add_argument("--queue")
    parser.add_argument("--host", help="the address of this machine on which the scheduler listens")
    parser.add_argument("--show", action="store_true", help="print the job script and stop")
    options = parser.parse_args()
    with SLURMCluster(
        queue=options.queue,
        cores=options.cores,
        processes=options.cores,
        memory=f"{2 * options.cores}GB",
        walltime="04:00:00",
        security=True,  # temporary TLS keys, since other users can reach a login node's ports
        scheduler_options={"dashboard_address": "127.0.0.1:0"} | ({"host": options.host} if options.host else {}),
    ) as cluster:
        if options.show:
            print(cluster.job_script())
            return
        cluster.scale(jobs=options.jobs)
        with Client(cluster) as client:
            client.wait_for_workers(1)
            run(options.sweep, options.store, client)


if __name__ == "__main__":
    main()
