"""JSON and CSV. A number has the same digits in both, and what is not finite is null in JSON."""

import re
from typing import Any

import orjson
import pandas as pd
from fastapi import Response

_FORMULA = re.compile(r"(?![-+]?[0-9.]+\Z)[=+\-@\t\r]")


def to_json(content: Any) -> bytes:
    return orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)


def json_response(content: Any, status: int = 200, kind: str = "application/json") -> Response:
    return Response(to_json(content), status, media_type=kind)


def csv_response(table: pd.DataFrame, name: str) -> Response:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    texts = {
        key: pd.Series(list(map(guarded, table[key])), table.index, object)
        for key in table.select_dtypes(["object", "string"])
    }
    content = table.assign(**texts).to_csv(index=False, lineterminator="\n")
    return Response(content, media_type="text/csv", headers=attachment(f"{name}.csv"))


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{plain_name(name)}"'}


def plain_name(name: str) -> str:
    """Safe in a header, and as a file's name."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", name).lstrip(".-")[-100:]
