"""Listen, and serve until stopped."""

import signal
import socket
import sys
from contextlib import suppress

import uvicorn

from evgrid import InputError
from evgrid_service.app import Settings, create_app
from evgrid_service.logs import log, start_logging

_CONNECTIONS = 1000
_GRACE_SECONDS = 10


def serve(settings: Settings, host: str, port: int) -> None:
    start_logging()
    with _listener(host, port) as listener:
        app = create_app(settings)
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            limit_concurrency=_CONNECTIONS,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        log(f"Serving at {url}", maps=len(app.state.library), jobs=bool(settings.token))
        # Uvicorn raises a signal again once it has stopped cleanly, which is no failure.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listener(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address[:2], family=family, backlog=_CONNECTIONS)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot listen on {host}, port {port} ({error}). Give another --port or --host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener
