"""Run a study on workers that SLURM starts, as jobqueue.yaml describes them."""

import argparse
import asyncio
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client, Status

import evgrid

LOOK_SECONDS = 1


async def replace_ended_jobs(cluster: SLURMCluster, count: int) -> None:
    """Submit a new job for each whose workers have all gone, as they do at its wall time.

    Dask's adaptive scaling misses the end of a job that has several processes.
    """
    working: set[str] = set()
    while cluster.status == Status.running:
        workers = [str(worker.name) for worker in cluster.scheduler.workers.values()]
        before = working
        working = {
            job
            for job in cluster.worker_spec
            if any(name == job or name.startswith(f"{job}-") for name in workers)
        }
        if ended := before - working:
            print(f"Replacing {len(ended)} ended worker jobs.", file=sys.stderr)
            cluster.scale(jobs=count + len(ended))  # first, or a new job may get an old one's name
            for job in ended:
                del cluster.worker_spec[job]
        await asyncio.sleep(LOOK_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("output")
    parser.add_argument("--jobs", type=int, default=2, help="how many worker jobs to submit")
    arguments = parser.parse_args()
    with SLURMCluster() as cluster, Client(cluster) as client:
        cluster.scale(jobs=arguments.jobs)
        cluster.loop.add_callback(replace_ended_jobs, cluster, arguments.jobs)
        print(f"Dashboard: {client.dashboard_link}", file=sys.stderr)
        try:
            result = evgrid.run(arguments.study, arguments.output, client)
        except evgrid.InputError as error:
            parser.exit(2, f"Error: {error}\n")
    for warning in result.summary["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)


if __name__ == "__main__":
    main()
