"""Who can reach the servers: the address they listen on, and the password they ask for."""

import ipaddress
import os
import socket
from dataclasses import dataclass, field

from ...conf.errors import InputError

LOOPBACK = "127.0.0.1"
AUTH = "OBLIGOR_AUTH"
# MLflow's own minimum.
_SHORTEST_PASSWORD = 12


def credentials() -> str:
    """Return USER:PASSWORD, if set, from the environment: a flag would show in a process list."""
    given = os.environ.get(AUTH, "")
    user, _, password = given.partition(":")
    if given and not (user and len(password) >= _SHORTEST_PASSWORD and given.isascii()):
        raise InputError(
            f"{AUTH} must be USER:PASSWORD in ASCII, with a password of at least "
            f"{_SHORTEST_PASSWORD} characters."
        )
    return given


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(LOOPBACK if host == "localhost" else host)
    except ValueError:
        return None


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@dataclass(frozen=True)
class Access:
    host: str = LOOPBACK
    allow_remote: bool = False
    credentials: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        address = _address(self.host)
        if not (address and address.is_loopback) and not self.allow_remote:
            raise InputError(
                f"--host '{self.host}' would let other machines see your results and run code as "
                f"you. If that is meant, add --allow-remote and set {AUTH}=USER:PASSWORD."
            )
        if self.allow_remote and not self.credentials:
            raise InputError(f"--allow-remote needs authentication: set {AUTH}=USER:PASSWORD.")

    @property
    def _everywhere(self) -> bool:
        address = _address(self.host)
        return bool(address and address.is_unspecified)

    def local_url(self, port: int) -> str:
        """Return the URL that this machine's own processes use."""
        loopback = "::1" if ":" in self.host else LOOPBACK
        return _url(loopback if self._everywhere else self.host, port)

    def shown_url(self, port: int) -> str:
        """Return the URL to show to people."""
        return _url(socket.gethostname() if self._everywhere else self.host, port)

    def require_free(self, port: int, option: str) -> None:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            socket.create_server((self.host, port), family=family).close()
        except OSError as error:
            reason = (error.strerror or str(error)).partition(" (")[0]
            raise InputError(
                f"Cannot listen on port {port} of {self.host}: {reason}. Stop the program that "
                f"uses it, or choose another port with {option}."
            ) from None
