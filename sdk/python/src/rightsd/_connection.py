"""Where the server is and how calls reach it: the address, TLS, the token, retries and trace context."""

import contextlib
import json
import math
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import grpc

from ._errors import CallFailed
from ._fork import GATE

FilePath: TypeAlias = str | os.PathLike[str]
Metadata: TypeAlias = tuple[tuple[str, str], ...]

DEFAULT_ADDRESS = "127.0.0.1:50051"
TOKEN_FILE_SECONDS = 1.0

_SERVICE_CONFIG = {
    "loadBalancingConfig": [{"round_robin": {}}],
    # No call changes anything, so each is safe to repeat. The waits add up to about three quarters of a second.
    "methodConfig": [
        {
            "name": [{}],
            "retryPolicy": {
                "maxAttempts": 5,
                "initialBackoff": "0.05s",
                "maxBackoff": "0.4s",
                "backoffMultiplier": 2,
                "retryableStatusCodes": ["UNAVAILABLE"],
            },
        }
    ],
}
_CHANNEL_OPTIONS: list[tuple[str, Any]] = [
    ("grpc.service_config", json.dumps(_SERVICE_CONFIG)),
    # By default gRPC waits up to two minutes to reconnect, which is too long for a sidecar that has restarted.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    # A forked child must not find its parent's connections in a pool that is shared by the whole process.
    ("grpc.use_local_subchannel_pool", 1),
    # A proxy that is set for the internet would otherwise get the checks and the token.
    ("grpc.enable_http_proxy", 0),
    # The server allows 64 MiB of explanations.
    ("grpc.max_receive_message_length", 80 << 20),
]


def failure(error: Any) -> CallFailed:
    """Translates the error of a gRPC call."""
    return CallFailed(error.code().name, error.details() or "")


def is_sampled(traceparent: str | None) -> bool:
    return traceparent is not None and bool(int(traceparent[-2:], 16) & 1)


def _trace_reader() -> Callable[[], str | None]:
    """Returns a function that gives the current OpenTelemetry span as a `traceparent` header."""
    try:
        from opentelemetry.trace import get_current_span
    except ImportError:
        return lambda: None

    def traceparent() -> str | None:
        span = get_current_span().get_span_context()
        return f"00-{span.trace_id:032x}-{span.span_id:016x}-{span.trace_flags:02x}" if span.is_valid else None

    return traceparent


def _bearer(token: str) -> Metadata:
    if not re.fullmatch("[ -~]+", token):
        raise ValueError("a token is one or more printable ASCII characters")
    return (("authorization", f"Bearer {token}"),)


def _first_token(path: Path) -> str:
    for line in map(str.strip, path.read_text(encoding="utf-8-sig").splitlines()):
        if line and not line.startswith("#"):
            return line
    raise ValueError(f"{path} has no token")


def _seconds(timeout: float) -> float:
    if not 0 < timeout < math.inf:
        raise ValueError(f"a timeout is a positive number of seconds, but found {timeout}")
    return timeout


class Endpoint:
    """The settings that the blocking and the asyncio client have in common."""

    def __init__(
        self,
        address: str | None = None,
        *,
        timeout: float = 5.0,
        token: str | None = None,
        token_file: FilePath | None = None,
        tls_ca: FilePath | None = None,
        tls_cert: FilePath | None = None,
        tls_key: FilePath | None = None,
        tls_server_name: str | None = None,
        trace: bool = True,
    ) -> None:
        """Nothing connects until the first call.

        `address` is `HOST:PORT`, `https://HOST:PORT` or `unix:PATH`, and defaults to the variable RIGHTSD_SERVER.
        `timeout` is the seconds that each call may take, retries included. Any `tls_` option turns on TLS.
        """
        if token is not None and token_file is not None:
            raise ValueError("give `token` or `token_file`, but not both")
        if (tls_cert is None) != (tls_key is None):
            raise ValueError("`tls_cert` and `tls_key` go together")
        self.address = address or os.environ.get("RIGHTSD_SERVER") or DEFAULT_ADDRESS
        self._timeout = _seconds(timeout)
        self._target = re.sub("^https?://([^/]*)/?$", r"\1", self.address)
        self._options = list(_CHANNEL_OPTIONS)
        if replicas := re.match("ipv[46]:([^,]+),", self._target):
            # gRPC would send the whole list as the authority, which is not a valid one.
            self._options.append(("grpc.default_authority", tls_server_name or replicas[1]))
        if tls_server_name is not None:
            self._options.append(("grpc.ssl_target_name_override", tls_server_name))
        self._pem = [None if path is None else Path(path).read_bytes() for path in (tls_ca, tls_key, tls_cert)]
        self._is_tls = self.address.lower().startswith("https:") or self._pem != [None] * 3 or tls_server_name is not None
        self._token_file = None if token_file is None else Path(token_file)
        token = _first_token(self._token_file) if self._token_file else token
        self._authorization = () if token is None else _bearer(token)
        self._token_read_at = time.monotonic()
        self._traceparent = _trace_reader() if trace else lambda: None
        self._is_closed = False
        # Each process has its own channels. A forked child keeps its parent's unused, since closing one could disturb the parent.
        self._channels: dict[Any, Any] = {}

    def _open_channel(self, library: Any) -> Any:
        """`library` is `grpc` or `grpc.aio`."""
        if self._is_closed:
            raise CallFailed("CANCELLED", "the client is closed")
        GATE.check_usable()
        if self._is_tls:
            return library.secure_channel(self._target, grpc.ssl_channel_credentials(*self._pem), self._options)
        return library.insecure_channel(self._target, self._options)

    def _seconds(self, timeout: float | None) -> float:
        return self._timeout if timeout is None else _seconds(timeout)

    def _metadata(self, traceparent: str | None) -> Metadata | None:
        if self._token_file and time.monotonic() - self._token_read_at > TOKEN_FILE_SECONDS:
            self._token_read_at = time.monotonic()
            # The file may be missing or empty while it is being replaced. The last token is then the best there is.
            with contextlib.suppress(OSError, ValueError):
                self._authorization = _bearer(_first_token(self._token_file))
        if traceparent:
            return (*self._authorization, ("traceparent", traceparent))
        return self._authorization or None
