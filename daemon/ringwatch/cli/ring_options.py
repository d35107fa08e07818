"""How `design` and `survey setout` are told about a ring: by flags, or by a site's file."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from ringwatch.cli.options import DEFAULT_CONFIG
from ringwatch.cli.survey_options import small_positive
from ringwatch.errors import InputError
from ringwatch.ring.channels import RADIUS_M, check_within

if TYPE_CHECKING:
    from ringwatch.config.ring import RingConfig


_T = TypeVar("_T")


def _radius(option: typer.CallbackParam, value: float | None) -> float | None:
    return None if value is None else check_within(option.opts[0], value, RADIUS_M)


SiteOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="Take the ring from a site's TOML file."),
]
PointsOption = Annotated[int | None, typer.Option(metavar="N", help="How many points.")]
RadiusOption = Annotated[
    float | None, typer.Option(metavar="R", callback=_radius, help="The design radius.")
]
SigmaDistanceOption = Annotated[
    float | None,
    typer.Option(metavar="S", callback=small_positive, help="Standard error of one distance."),
]
SigmaSagittaOption = Annotated[
    float | None,
    typer.Option(metavar="S", callback=small_positive, help="Standard error of one sagitta."),
]
DatumOption = Annotated[
    str | None,
    typer.Option(metavar="D", help="free (the default), free:1,5,9, point:1,2 or axis:1,13."),
]
DatumWeightOption = Annotated[
    float | None,
    typer.Option(metavar="W", help="Weight of an axis datum's midpoint. A side has weight 1."),
]


def site_file(config: Path | None) -> Path | None:
    if named := config or os.environ.get("RINGWATCH_CONFIG"):
        return Path(named)
    return DEFAULT_CONFIG if DEFAULT_CONFIG.exists() else None


def configured_ring(
    config: Path | None, name: str | None, points: int | None, radius_m: float | None
) -> "RingConfig | None":
    """The site's ring, unless flags describe one."""
    by_flags = points is not None or radius_m is not None
    if by_flags and (config or name):
        raise InputError("give the ring either with -c and --ring, or with --points and --radius-m")
    if by_flags:
        return None
    if not (path := site_file(config)):
        raise InputError("give the ring with --points and --radius-m, or a site's file with -c")
    from ringwatch.config.load import load_site

    return load_site(path).ring(name)


def chosen_datum(
    ring: "RingConfig | None", datum: str | None, weight: float | None
) -> tuple[str, float | None]:
    """The site's weight goes with the site's datum only."""
    if ring is None or datum not in (None, ring.datum):
        return "free" if datum is None else datum, weight
    return ring.datum, ring.datum_weight if weight is None else weight


def required(flag: str, value: _T | None) -> _T:
    if value is None:
        raise InputError(f"{flag} is needed, unless the ring comes from a site's file with -c")
    return value
