"""Results of earlier releases whose levels are known to be wrong at times."""

from collections.abc import Mapping
from typing import Any

_KRIGED_MODELS = ("kriged", "bayes", "max-stable")


def outdated_notes(summary: Mapping[str, Any]) -> list[str]:
    version = str(summary.get("evgrid_version", "0.1"))
    if summary.get("model") not in _KRIGED_MODELS or tuple(map(int, version.split(".")[:2])) >= (
        0,
        9,
    ):
        return []
    return [
        f"This result is from evgrid {version}, whose maps can be shifted as a whole, and whose "
        "bounds are too narrow in mountains. Run its study.yaml again."
    ]
