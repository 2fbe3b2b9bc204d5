"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated

import typer

Files = Annotated[
    list[str],
    typer.Argument(
        help="Tables, agency files, NetCDF, Zarr, GRIB or dated rasters; folders, archives, "
        "globs and URLs too."
    ),
]
Folder = Annotated[str, typer.Option("--output", "-o", help="The result folder, or its URL.")]
Stored = Annotated[str, typer.Argument(help="A result folder, or its URL.")]
Study = Annotated[str, typer.Argument(help="A study file, or the name of a ready study.")]
Stations = Annotated[str | None, typer.Option(help="A table of station, lon and lat.")]
VARIABLE_HELP = "The column, or precipitation, wave_height, wind_speed or co."
QUANTITY_HELP = "precipitation, wave_height, co, or your own."
UNITS_HELP = "The values' units, such as mm, in, m or ppm."
Variable = Annotated[str | None, typer.Option(help=VARIABLE_HELP)]
Quantity = Annotated[str | None, typer.Option(help=QUANTITY_HELP)]
Units = Annotated[str | None, typer.Option(help=UNITS_HELP)]
Missing = Annotated[list[float] | None, typer.Option(help="A missing-value code; repeatable.")]
DateFormat = Annotated[str | None, typer.Option(help="Such as %d/%m/%Y, if dates are ambiguous.")]
Timezone = Annotated[str | None, typer.Option(help="Of local clock times, such as Europe/Madrid.")]
Encoding = Annotated[str | None, typer.Option(help="Of text that is not Unicode, such as cp1251.")]
StationsCrs = Annotated[str | None, typer.Option(help="Of x and y, such as EPSG:25830.")]
TimeColumn = Annotated[
    list[str] | None,
    typer.Option(help="The column of dates; or several, as year,month,day,hour or date,time."),
]
StationColumn = Annotated[str | None, typer.Option(help="The column of the stations' ids.")]
Columns = Annotated[
    list[str] | None, typer.Option(help="Names for a table with no header, such as date,rain.")
]
Step = Annotated[
    str | None, typer.Option(help="Sum rain, or average other values, to such as 1h or 1d.")
]
Absent = Annotated[
    str | None, typer.Option(help="What a time with no row is: missing (the default) or dry.")
]
Values = Annotated[
    str | None, typer.Option(help="What a value is: total, running-total, mean or maximum.")
]
Select = Annotated[
    list[str] | None,
    typer.Option(help="NAME=LABEL of an extra dimension, a column or a sheet; repeatable."),
]
Points = Annotated[Path | None, typer.Option(help="A CSV file with lon and lat.")]
Seed = Annotated[int, typer.Option(min=0, help="Of the random numbers.")]
Workers = Annotated[
    int | None, typer.Option(min=1, max=256, help="Start a local Dask cluster of this size.")
]
Scheduler = Annotated[str | None, typer.Option(help="The address of a running Dask scheduler.")]
TlsCaFile = Annotated[Path | None, typer.Option(exists=True, help="For tls://: the authority.")]
TlsCert = Annotated[Path | None, typer.Option(exists=True, help="For tls://: your certificate.")]
TlsKey = Annotated[Path | None, typer.Option(exists=True, help="For tls://: its private key.")]
