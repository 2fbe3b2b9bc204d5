"""From the command line's flags to a runner."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError
from evgrid.interrupts import children_uninterrupted, uninterrupted

_CONNECT_SECONDS = 10


class Certificates(NamedTuple):
    """Whichever is not given comes from Dask's configuration."""

    tls_ca_file: Path | None
    tls_client_cert: Path | None
    tls_client_key: Path | None


def _check(workers: int | None, scheduler: str | None, tls: Certificates) -> None:
    if workers and scheduler:
        raise InputError("Give --workers or --scheduler, not both.")
    if any(tls) and not (scheduler or "").startswith(("tls://", "wss://")):
        raise InputError("The --tls options need --scheduler tls://HOST:PORT.")


def run_flags(workers: int | None, scheduler: str | None, tls: Certificates) -> list[str]:
    """For another `evgrid run` to connect in the same way."""
    _check(workers, scheduler, tls)
    names = ("workers", "scheduler", "tls-ca-file", "tls-cert", "tls-key")
    given = zip(names, (workers, scheduler, *tls), strict=True)
    return [f"--{name}={value}" for name, value in given if value]


@contextmanager
def connect(workers: int | None, scheduler: str | None, tls: Certificates) -> Iterator[Runner]:
    """On a new local cluster, on a running scheduler, or else on threads."""
    _check(workers, scheduler, tls)
    console = Console(stderr=True)
    if not workers and not scheduler:
        yield Runner(None, console)
        return
    from distributed import Client, LocalCluster
    from distributed.comm import get_address_host_port

    with ExitStack() as stack:
        # What matters of Dask's log comes as an error, in plainer words.
        logging.disable(logging.ERROR)
        stack.callback(logging.disable, logging.NOTSET)
        cluster: Any = scheduler
        if workers:
            with uninterrupted(), children_uninterrupted():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(cluster)
        try:
            if scheduler:  # a client given a malformed address takes long to give up
                get_address_host_port(scheduler)
            security = _security(scheduler, tls) if scheduler else None
            client = Client(
                cluster, timeout=_CONNECT_SECONDS, set_as_default=False, security=security
            )
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {scheduler}: cannot connect ({error}). Start `dask scheduler`, and "
                "give the address that it prints; over TLS, with certificates that it trusts."
            ) from None
        runner = Runner(stack.enter_context(client), console)
        runner.say(f"Dashboard: {client.dashboard_link}")
        yield runner


def _security(scheduler: str, tls: Certificates) -> Any:
    from distributed import Security

    security: Any = Security(**{key: str(path) for key, path in tls._asdict().items() if path})
    if scheduler.startswith("tls://") and not (security.tls_ca_file and security.tls_client_cert):
        raise InputError(f"--scheduler {scheduler} needs --tls-ca-file, --tls-cert and --tls-key.")
    return security
