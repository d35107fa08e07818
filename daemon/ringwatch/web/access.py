"""Who may see the dashboard: where it listens, the names it answers to, and its password."""

import hmac
import ipaddress
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ringwatch.errors import InputError

Address = ipaddress.IPv4Address | ipaddress.IPv6Address

LOOPBACK = ipaddress.IPv4Address("127.0.0.1")
DEFAULT_PORT = 8420
PASSWORD_VARIABLE = "RINGWATCH_PASSWORD"
_SHORTEST_PASSWORD, LONGEST_PASSWORD = 8, 4096
_NAME = re.compile(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*")
_HOST_HEADER = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(:[0-9]{1,5})?")


def _address(text: str) -> Address | None:
    try:
        return ipaddress.ip_address(text.removeprefix("[").removesuffix("]"))
    except ValueError:
        return None


@dataclass(frozen=True)
class Access:
    address: Address = LOOPBACK
    names: frozenset[str] = frozenset()
    password: str | None = field(default=None, repr=False)

    def knows_host(self, header: str) -> bool:
        """Any web site can point a name of its own at this machine, and so read it through a
        visitor's browser (DNS rebinding). The Host header then carries that name."""
        if not (match := _HOST_HEADER.fullmatch(header.lower())):
            return False
        name = match[1].removesuffix(".")
        if (address := _address(name)) is None:
            return name == "localhost" or name in self.names
        own = address == self.address or self.address.is_unspecified
        return own or address.is_loopback or str(address) in self.names

    def admits(self, password: str | None) -> bool:
        if self.password is None:
            return True
        return hmac.compare_digest(
            (password or "").encode(), self.password.encode(errors="replace")
        )


def _allowed_name(text: str) -> str:
    name = text.strip().lower().removesuffix(".")
    if address := _address(name):
        return str(address)
    if not _NAME.fullmatch(name):
        raise InputError(
            f"--allow-host: {text!r} is not a host name: write it without http://, a port or *"
        )
    return name


def check_password(password: str) -> str:
    if len(password) < _SHORTEST_PASSWORD:
        raise InputError(f"the password needs at least {_SHORTEST_PASSWORD} characters")
    if len(password) > LONGEST_PASSWORD:
        raise InputError(f"the password may have at most {LONGEST_PASSWORD} characters")
    if not password.isprintable():
        raise InputError("the password must be one line, without control characters")
    return password


def plan_access(host: str, names: Iterable[str], password: str | None) -> Access:
    address = LOOPBACK if host.lower() == "localhost" else _address(host)
    if address is None:
        raise InputError(
            f"--host: {host!r} is not an address to listen on: give one of this machine's IP "
            "addresses, or 0.0.0.0 for all of them. Names go in --allow-host"
        )
    if password is None and not address.is_loopback:
        raise InputError(
            f"--host {host} opens the dashboard to other machines, which needs a password: "
            f"put one in a file named by --password-file, or in {PASSWORD_VARIABLE}"
        )
    if password is not None:
        check_password(password)
    return Access(address, frozenset(map(_allowed_name, names)), password)
