"""Run a study on workers that SLURM starts, as jobqueue.yaml describes them."""

import argparse
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import evgrid


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("output")
    parser.add_argument("--jobs", type=int, default=2, help="how many worker jobs to submit")
    arguments = parser.parse_args()
    with SLURMCluster() as cluster, Client(cluster) as client:
        cluster.scale(jobs=arguments.jobs)
        print(f"Dashboard: {client.dashboard_link}", file=sys.stderr)
        try:
            result = evgrid.run(arguments.study, arguments.output, client)
        except evgrid.InputError as error:
            parser.exit(2, f"Error: {error}\n")
    for warning in result.summary["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)


if __name__ == "__main__":
    main()
