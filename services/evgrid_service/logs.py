"""The log, on standard error: a line of JSON for each event, or plain text on a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime

_logger = logging.getLogger("evgrid_service")


def log(message: str, level: int = logging.INFO, failure: bool = False, **fields: object) -> None:
    _logger.log(level, "%s", message, exc_info=failure, extra={"fields": fields})


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        message, fields = record.getMessage(), getattr(record, "fields", {})
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            line = {"time": time, "level": record.levelname.lower(), "message": message, **fields}
            return json.dumps(line | ({"trace": trace} if trace else {}), default=str)
        text = " ".join([message, *(f"{key}={value}" for key, value in fields.items())])
        # Text from requests must not drive the terminal.
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
        return f"{text}\n{trace}".rstrip()


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines(as_json=not sys.stderr.isatty()))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _logger.setLevel(logging.INFO)
