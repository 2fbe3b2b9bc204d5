"""What the scores mean, in a few lines and in warnings."""

from collections import defaultdict
from typing import Any

from evgrid.validation.baselines import IDW, KRIGING, REGIONAL
from evgrid.validation.scoring import ESTIMATE, STUDY

Rows = list[dict[str, Any]]
DESIGNS = {
    "stations": "Stations left out",
    "blocks": "Areas left out",
    "years": "Years left out",
}
_PERIODS = (10, 50)
_TOLERATED = (0.75, 1.35)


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


def warnings_of(rows: Rows) -> list[str]:
    """Of the first design, which is the nearest to how a result is used."""
    return [name + note for name, own in _by_variable(rows).items() for note in _warnings(own)]


def _warnings(rows: Rows) -> list[str]:
    design, notes = rows[0]["design"], []
    for row in _chosen(rows, design, STUDY):
        ratio, low, high = (row[f"exceedance{end}"] for end in ("", "_lower", "_upper"))
        if (
            not _TOLERATED[0] <= ratio <= _TOLERATED[1]
            and not low <= 1 <= high
            and row["n"] >= 5 * row["return_period"]
        ):
            estimate = "".join(
                f" The estimate was exceeded {own['exceedance']:.2f} times as often."
                for own in _chosen(rows, design, ESTIMATE)
                if own["return_period"] == row["return_period"]
            )
            notes.append(
                f"With {DESIGNS[design].lower()}, the predictive {row['return_period']}-year level "
                f"was exceeded {ratio:.2f} times as often as it should be ({low:.2f} to "
                f"{high:.2f}), so it may be too {'mild' if ratio > 1 else 'severe'}.{estimate}"
            )
    # The shortest period lies among ordinary years, or for droughts among the slightest.
    regional = [row for row in rows if (row["design"], row["method"]) == (design, REGIONAL)][1:]
    if regional and regional[0]["gain_lower"] <= 0:
        notes.append(
            "The map has no skill that can be shown: at sites left out, it predicts the "
            f"{regional[0]['return_period']}-year level no better than one value for the whole "
            "region does. Do not rely on its pattern."
        )
    for method in (IDW, KRIGING):
        if (own := _chosen(rows, design, method)) and all(row["gain_upper"] < 0 for row in own):
            notes.append(
                f"At sites left out, {method} of their own levels scored better than this model. "
                "Run `evgrid validate --hold-out-years` to see whether it only learnt their storms."
            )
    return notes
