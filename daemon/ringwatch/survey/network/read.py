"""A survey network from either kind of file."""

from pathlib import Path

from ringwatch.errors import InputError
from ringwatch.survey.network.gama_file import read_gama
from ringwatch.survey.network.model import Network, without
from ringwatch.survey.network.table_file import read_network_table
from ringwatch.textfiles.plain_text import read_text
from ringwatch.textfiles.xml_tree import declared_encoding

_MAX_BYTES = 50_000_000
_MAX_POINTS = 100_000


def read_network(path: Path) -> Network:
    """gama-local XML if the file begins with `<`, and otherwise the plain table."""
    text = read_text(path, max_bytes=_MAX_BYTES, encoding=declared_encoding(path))
    network = (read_gama if text.lstrip().startswith("<") else read_network_table)(path, text)
    if not network.observations:
        raise InputError(f"{path}: the file has no horizontal observations")
    if len(network.points) > _MAX_POINTS:
        raise InputError(f"{path}: past the limit of {_MAX_POINTS:,} points")
    observed = dict.fromkeys(name for each in network.observations for name in each.points)
    undeclared = [name for name in observed if name not in network.points]
    return without(network, dict.fromkeys(undeclared, "is not declared"))
