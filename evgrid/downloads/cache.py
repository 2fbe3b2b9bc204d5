"""Files from a web server, fetched once. Only a whole file ever enters the cache."""

import gzip
import io
import os
import re
import time
import zlib
from collections.abc import Iterator
from email.utils import formatdate, mktime_tz, parsedate_tz
from hashlib import sha256
from http.client import HTTPException
from pathlib import Path
from typing import IO
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from platformdirs import user_cache_path

from evgrid.errors import InputError, size_text, unwritable
from evgrid.ingest.tables.unpacking import MAX_BYTES
from evgrid.storage import Location

FRESH_SECONDS = 30 * 86400
WAITS = (1.0, 3.0, 9.0)  # seconds before each further try
LONGEST_WAIT_SECONDS = 300
_TIMEOUT_SECONDS = 60
_MOST_BYTES = 5 * 10**8


class NotOnServer(InputError):
    pass


class _Broken(Exception):
    """A reply that another try may mend, after any `wait` that the server asks for."""

    wait = 0.0


class Cache:
    def __init__(self, name: str, url: str) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError(f"{url}: give an address that begins with https:// or http://.")
        root = Path(os.environ.get("EVGRID_CACHE") or user_cache_path("evgrid")).expanduser()
        self.url = url.rstrip("/")
        self.folder = root.absolute() / f"{name}-{sha256(self.url.encode()).hexdigest()[:8]}"
        self.stale: list[str] = []
        self._quiet_until = 0.0  # the wait that one request is told of holds for all

    def get(self, name: str) -> Path:
        """An old copy is checked with the server, and serves if that fails or refuses."""
        path, checked = self.folder / name, self.folder / ".checked" / name
        held = path.exists() and checked.exists()
        if held and time.time() - checked.stat().st_mtime < FRESH_SECONDS:
            return path
        for wait in () if held and self.stale else (*WAITS, 0):
            time.sleep(max(self._quiet_until - time.monotonic(), 0))
            try:
                self._download(name, path, checked.stat().st_mtime if held else None)
                Location.of(checked).write(b"")
                return path
            except _Broken as error:
                reason = str(error)
                if error.wait > LONGEST_WAIT_SECONDS:
                    reason += f"; it asks to wait {error.wait / 60:.0f} minutes"
                    break
                self._quiet_until = max(self._quiet_until, time.monotonic() + error.wait)
                time.sleep(wait)
            except InputError as error:
                if not held or isinstance(error, NotOnServer):
                    raise
                break
            except OSError as error:
                raise unwritable(f"{self.folder} (EVGRID_CACHE)", error) from None
        if not held:
            raise InputError(
                f"{self.url}/{name} cannot be fetched ({reason}). Check the connection, and run "
                f"again: what was fetched is kept in {self.folder}."
            )
        self.stale.append(name)
        return path

    def _download(self, name: str, path: Path, since: float | None) -> None:
        url, headers = f"{self.url}/{name}", {"User-Agent": "evgrid"}
        headers |= {"If-Modified-Since": formatdate(since, usegmt=True)} if since else {}
        try:
            with urlopen(Request(url, headers=headers), timeout=_TIMEOUT_SECONDS) as reply:
                content = b"".join(_pieces(reply, url))
                if reply.length:
                    raise _Broken("the reply was cut short")
        except HTTPError as error:
            error.close()
            if error.code == 304:
                return
            if error.code in (408, 429) or error.code >= 500:
                broken = _Broken(f"HTTP {error.code}")
                broken.wait = _seconds_asked(error.headers.get("Retry-After", ""))
                raise broken from None
            problem = NotOnServer if error.code in (404, 410) else InputError
            raise problem(f"{url}: the server answers {error.code}. Check the address.") from None
        except (OSError, HTTPException) as error:
            raise _Broken(getattr(error, "reason", error)) from None
        _check_whole(name, content)
        Location.of(path).write(content)


def _seconds_asked(retry_after: str) -> float:
    """The header holds seconds or a date."""
    if re.fullmatch(r"[0-9]{1,9}", retry_after.strip()):
        return int(retry_after)
    moment = parsedate_tz(retry_after)
    return max(mktime_tz(moment) - time.time(), 0) if moment else 0


def _pieces(reply: IO[bytes], url: str) -> Iterator[bytes]:
    size = 0
    while piece := reply.read(2**20):
        if (size := size + len(piece)) > _MOST_BYTES:
            raise InputError(
                f"{url}: over the limit of {size_text(_MOST_BYTES)}. Check the address."
            )
        yield piece


def _check_whole(name: str, content: bytes) -> None:
    if not content or content.lstrip().startswith(b"<"):
        raise _Broken("the reply is empty, or a web page")
    if name.endswith(".gz"):
        try:
            with gzip.open(io.BytesIO(content)) as file:
                file.seek(MAX_BYTES)
        except (OSError, EOFError, zlib.error) as error:
            raise _Broken(f"the reply is damaged: {error}") from None
