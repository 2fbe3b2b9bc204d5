"""What the scores mean, in a few lines and in warnings."""

from collections import defaultdict
from typing import Any

from evgrid.errors import listing
from evgrid.validation.baselines import IDW, INDEX, KRIGING, REGIONAL
from evgrid.validation.scoring import ESTIMATE, STUDY

Rows = list[dict[str, Any]]
DESIGNS = {
    "stations": "Stations left out",
    "blocks": "Areas left out",
    "years": "Years left out",
}
_PERIODS = (10, 50)
_TOLERATED = (0.75, 1.35)
_TOLERATED_OF_ESTIMATE = (0.67, 1.5)  # it leaves out its own uncertainty, so it is exceeded more
_CHANCE, _CHANCE_AMONG_MANY = 0.05, 0.01
_LEAST_SITES = 3  # of a class of terrain


def _chosen(rows: Rows, design: str, method: str) -> Rows:
    own = [row for row in rows if (row["design"], row["method"]) == (design, method)]
    return [row for row in own if row["return_period"] in _PERIODS]


def _by_variable(rows: Rows) -> dict[str, Rows]:
    """Under the words that introduce each."""
    groups = defaultdict(list)
    for row in rows:
        groups[f"{row['variable']}: " if "variable" in row else ""].append(row)
    return groups


def digest(rows: Rows) -> list[str]:
    return [line for name, own in _by_variable(rows).items() for line in _digest(own, name)]


def _digest(rows: Rows, name: str) -> list[str]:
    lines = []
    for design in dict.fromkeys(row["design"] for row in rows):
        times = " and ".join(f"{row['exceedance']:.2f}" for row in _chosen(rows, design, STUDY))
        lines.append(
            f"{name}{DESIGNS[design]}: the 10- and 50-year levels were exceeded {times} times as "
            "often as they should be. The study's gain in quantile score, at 10 and 50 years, over"
        )
        for method in dict.fromkeys(row["method"] for row in rows if row["design"] == design):
            if method != STUDY:
                gains = (
                    f"{row['gain']:+6.1%} ({row['gain_lower']:+6.1%} to {row['gain_upper']:+6.1%})"
                    for row in _chosen(rows, design, method)
                )
                lines.append(f"  {method:<32} {'   '.join(gains)}")
    return lines


def warnings_of(found: dict[str, Any]) -> list[str]:
    """Warn of the first design's `scores`, `terrain` and `missed`, the nearest to real use."""
    by_variable = _by_variable(found["scores"]).items()
    notes = [name + note for name, own in by_variable for note in _warnings(own)]
    return notes + _terrain_warnings(found["terrain"]) + _missed_warnings(found["missed"])


def _is_off(row: dict[str, Any], tolerated: tuple[float, float], chance: float) -> bool:
    return not tolerated[0] <= row["exceedance"] <= tolerated[1] and row["exceedance_p"] < chance


def _exceeded(row: dict[str, Any]) -> str:
    ratio, low, high = (row[f"exceedance{end}"] for end in ("", "_lower", "_upper"))
    return (
        f"was exceeded {ratio:.2f} times as often as it should be ({low:.2f} to {high:.2f}), so it "
        f"may be too {'mild' if ratio > 1 else 'severe'}."
    )


def _terrain_warnings(rows: Rows) -> list[str]:
    own = _chosen(rows, rows[0]["design"], STUDY) if rows else []
    off = [
        r for r in own if r["sites"] >= _LEAST_SITES and _is_off(r, _TOLERATED, _CHANCE_AMONG_MANY)
    ]
    return [
        f"At the {row['sites']:,} sites left out where the relief is {relief}, the predictive "
        f"{row['return_period']}-year level {_exceeded(row)}"
        for relief, row in {row["relief"]: row for row in off}.items()
    ]


def _missed_warnings(rows: Rows) -> list[str]:
    named = [
        f"{row['station']} ({row['exceeded_50y']} of {row['years']} years)"
        for row in rows
        if row["design"] == rows[0]["design"] and row["chance"] < _CHANCE_AMONG_MANY
    ]
    return [
        "Left out, some sites exceeded the 50-year level that the others gave them far too often: "
        f"{listing(named)}. At ungauged places like them, the map may be much too mild."
    ] * bool(named)


def _warnings(rows: Rows) -> list[str]:
    design, notes = rows[0]["design"], []
    pairs = zip(_chosen(rows, design, STUDY), _chosen(rows, design, ESTIMATE), strict=True)
    for row, estimate in pairs:
        start, period = f"With {DESIGNS[design].lower()}, the", row["return_period"]
        if _is_off(row, _TOLERATED, _CHANCE):
            notes.append(
                f"{start} predictive {period}-year level {_exceeded(row)} The estimate was "
                f"exceeded {estimate['exceedance']:.2f} times as often."
            )
        elif _is_off(estimate, _TOLERATED_OF_ESTIMATE, _CHANCE):
            notes.append(
                f"{start} estimate of the {period}-year level {_exceeded(estimate)} Design with "
                f"the predictive level, which was exceeded {row['exceedance']:.2f} times as often."
            )
    # The shortest period lies among ordinary years, or for droughts among the slightest.
    regional = [row for row in rows if (row["design"], row["method"]) == (design, REGIONAL)][1:]
    if regional and regional[0]["gain_lower"] <= 0:
        notes.append(
            "The map has no skill that can be shown: at sites left out, it predicts the "
            f"{regional[0]['return_period']}-year level no better than one value for the whole "
            "region does. Do not rely on its pattern."
        )
    for method in (IDW, KRIGING, INDEX):
        if (own := _chosen(rows, design, method)) and all(row["gain_upper"] < 0 for row in own):
            notes.append(
                f"At sites left out, {method} scored better than this model. "
                "Run `evgrid validate --hold-out-years` to see whether it only learnt their storms."
            )
    return notes
