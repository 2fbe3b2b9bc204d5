"""Mexico City's 2012 trend surfaces, beside Table 2.7 of Jiménez Hernández (2016).

The thesis deleted the missing hours and cut what was left of each record into equal pieces, so
that a block is a different time at each station. Set EVGRID_DATA first.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import evgrid
from evgrid.dependence.forms import Form

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dependent import NINE, XY, fitted, sample_of, table_of

STATIONS = "IZT MER PED SAG SUR TLA TLI UIZ VIF".split()


def show(label, table):
    print(label)
    for name, entry in table.items():
        print(f"  {name}: {entry['estimate']:.4g} ({entry['sd'] and round(entry['sd'], 3)})")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        result = evgrid.run("mexico-city-co-2012", folder)
        show("Calendar blocks", result.summary["parameters"])
        sites = result.sites.swap_dims(site="station")
        print(
            sites[["location", "scale", "site_location", "site_scale"]]
            .reset_coords(drop=True)
            .to_pandas()
            .round(2)
        )
        print(sites["return_level"].sel(station="MER").to_pandas().round(2))
    path = Path(os.environ["EVGRID_DATA"]) / "mexico-city-co/co_hourly.csv.gz"
    hours = pd.read_csv(path, index_col="time", parse_dates=True, na_values=-99).loc["2012"]
    pieces = (np.array_split(hours[station].dropna().to_numpy(), 121) for station in STATIONS)
    maxima = np.array([[piece.max() for piece in own] for own in pieces])
    form = Form("schlather", "powered-exponential")
    fit = fitted(form, sample_of(maxima, NINE), XY, smoothness=2, nugget=None)
    show(f"The thesis's blocks: {fit.status}", table_of(fit))
    for left_out, station in enumerate(STATIONS):
        kept = np.arange(9) != left_out
        table = table_of(
            fitted(Form("independent"), sample_of(maxima[kept], NINE[kept], paired=False), XY)
        )
        print(
            f"Without {station}:", *(f"{table[f'location.per_{k}']['estimate']:.2f}" for k in "xy")
        )
