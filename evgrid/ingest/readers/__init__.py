"""One module a format. To add one, write it with these three names and list it in `READERS`."""

from collections.abc import Iterator
from typing import Protocol

from evgrid.ingest.readers import (
    aemet,
    cpt,
    ecad,
    general,
    ghcn,
    ghcn_access,
    ndbc,
    rama,
    rclimdex,
    smn,
)
from evgrid.ingest.readings import Found, Request
from evgrid.ingest.tables.document import Document


class Reader(Protocol):
    NAME: str

    def recognises(self, document: Document) -> bool:
        """From `document.head`."""

    def read(self, document: Document, request: Request) -> Iterator[Found]: ...


READERS: tuple[Reader, ...] = (
    ghcn,
    ghcn_access,
    ndbc,
    ecad,
    smn,
    aemet,
    rama,
    cpt,
    rclimdex,
    general,
)


def reader_of(document: Document) -> Reader:
    return next(reader for reader in READERS if reader.recognises(document))
