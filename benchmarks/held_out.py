"""`evgrid validate` on the five real networks, with one set of defaults. Set EVGRID_DATA first.

Prints a table with stations left out, and one with the scored years hidden as well.
"""

import tempfile
from unittest.mock import patch

import evgrid

NETWORKS = ("spain", "colorado", "germany", "swiss", "us-northeast")


def cell(row, name, form):
    return "{} ({} to {})".format(
        *(format(row[name + end], form) for end in ("", "_lower", "_upper"))
    )


def print_rows(network, hold_out_years):
    # The other candidates would take most of the time, and are not printed.
    with (
        tempfile.TemporaryDirectory() as folder,
        patch("evgrid.validation.command.variations", lambda _: []),
    ):
        scores = evgrid.validate(network, folder, hold_out_years=hold_out_years)
    scores = scores.set_index(["design", "return_period", "method"]).sort_index()
    for period in (10, 50):
        own = scores.loc["stations", period]
        gains = (cell(own.loc[m], "gain", "+.1%") for m in ("inverse distance", "plain kriging"))
        cells = (f"`{network}`", period, cell(own.loc["study"], "exceedance", ".2f"), *gains)
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    for hold_out_years in (False, True):
        print(f"hold_out_years={hold_out_years}")
        for network in NETWORKS:
            print_rows(network, hold_out_years)
