"""Fill the templates. They escape all text; only charts made here are marked as markup."""

from base64 import b64encode
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from evgrid.charts import COLOURS, Chart, Mark, Section, figure_text
from evgrid.diagnostics.network import FALSE_DISCOVERY_RATE, SHORT_YEARS
from evgrid.report.svg import svg
from evgrid.results.naming import BANDS, headline_period, with_period
from evgrid.validation.findings import DESIGNS

if TYPE_CHECKING:
    from evgrid.report.evidence import Evidence

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "zarr", "dask", "rasterio", "pyproj")


@cache
def _templates() -> Environment:
    pages = Environment(
        loader=PackageLoader("evgrid.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {
        "figure": figure_text,
        "signed": _signed,
        "svg": lambda c: Markup(svg(c)),
        "pit": _pit_chart,
        "base64": lambda content: b64encode(content).decode(),
    }
    pages.globals |= {"colours": COLOURS, "designs": DESIGNS}
    return pages


def _signed(share: float) -> str:
    return f"{share:+.1%}".replace("-", "−")


def _pit_chart(pit: dict[str, list[float]]) -> Chart:
    marks = [
        Mark("bars", "model", pit["edges"], np.array(pit["shares"]) / np.diff(pit["edges"])),
        Mark("line", "data", [0, 1], [1, 1]),
    ]
    return Chart(
        "Where the yearly extremes fell (PIT)", "Predicted quantile", "Times the expected", marks
    )


def rendered(template: str, **told: Any) -> str:
    written = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    libraries = {name: version(name) for name in _LIBRARIES}
    return _templates().get_template(template).render(told, written=written, libraries=libraries)


def validation_page(found: dict[str, Any], study: str) -> str:
    return rendered("validation.html", **found, study=study)


def report_page(
    summary: dict[str, Any],
    evidence: list["Evidence"],
    pictures: Mapping[str, bytes],
    sections: list[Section],
    **told: Any,
) -> str:
    """`pictures` are PNG files by their heading. `told` goes to the template as it is."""
    period = headline_period(evidence[0].layers)
    margins = [
        {
            "variable": each.variable,
            "validation": each.validation,
            "coverage": _coverage_charts(each, told["noun"]),
            "together_p": each.changes.together_p,
            "dropped": _dropped(each),
            "sites": _sites(each, period),
        }
        for each in evidence
    ]
    return rendered(
        "report.html",
        summary=summary,
        period=period,
        stem=with_period("site_return_level", period),
        pictures=pictures,
        margins=margins,
        sections=sections,
        examined=len(evidence[0].table),
        **told,
    )


def _coverage_charts(evidence: "Evidence", noun: str) -> list[Chart]:
    years, exposure = evidence.years, evidence.extremes["exposure"].to_numpy().clip(max=1)
    lengths = exposure.sum(axis=1).round()
    step = 5 if len(years) > 20 else 1
    counts, edges = np.histogram(lengths, np.arange(0, lengths.max() + step + 1, step))
    by_year = Mark("bars", "model", np.append(years, years[-1] + 1), exposure.sum(axis=0))
    standing = [
        Mark("line", "guide", years[[0, -1]], [0, 0]),
        Mark("points", "data", years, evidence.changes.together),
    ]
    return [
        Chart("Record in use, by year", "Year", noun.capitalize(), [by_year]),
        Chart(
            "Length of record", "Years", noun.capitalize(), [Mark("bars", "model", edges, counts)]
        ),
        Chart("How each year's extremes stood", "Year", "Mean normal score", standing),
    ]


def _dropped(evidence: "Evidence") -> dict[str, np.ndarray]:
    """For each reason, each site's count of extremes."""
    extremes = evidence.extremes
    found, used = extremes["value"].notnull(), extremes["used"]
    complete = extremes["share"] > 0 if "share" in extremes else extremes.get("complete", found)
    reasons = {
        "Used": used,
        "Dropped: too much of the block is missing": found & ~complete,
        "Dropped: the record is shorter than events.min_years": complete & ~used,
    }
    return {reason: marked.sum("event").to_numpy() for reason, marked in reasons.items()}


def _sites(evidence: "Evidence", period: float) -> list[dict[str, Any]]:
    layers, rows = evidence.layers, evidence.table.to_dict("records")
    levels = np.array([layers[name] for name in BANDS.values()])
    periods = layers["return_period"].to_numpy().tolist()
    extra = {
        k: layers[k].to_numpy()
        for k in ("name", "discordance", "threshold")
        if k in layers.variables
    }
    dropped = np.sum(list(_dropped(evidence).values())[1:], axis=0)
    sites = []
    for i, charts in evidence.charts.items():
        row = rows[i] | {name: values[i] for name, values in extra.items()}
        flags = {
            row["status"].replace("_", " "): row["status"] != "ok",
            "short record": row["years"] < 0.99 * SHORT_YEARS,
            "trend": row["trend_q"] <= FALSE_DISCOVERY_RATE,
            "step": row["break_q"] <= FALSE_DISCOVERY_RATE,
            "poor fit": row.get("ad_q", 1) <= FALSE_DISCOVERY_RATE,
            "unlike its neighbours": row.get("discordance", 0) > 3.5,
        }
        sites.append(
            row
            | {
                "levels": dict(zip(BANDS, levels[..., i].tolist(), strict=True)),
                "headline": levels[:3, periods.index(period), i].tolist(),
                "flags": [flag for flag, raised in flags.items() if raised],
                "dropped": dropped[i],
                "charts": Markup(charts),
            }
        )
    return sites
