"""`ringwatch solve`"""

from datetime import tzinfo
from typing import Annotated, Any

import typer

from ringwatch.cli.alert_text import local_time
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.errors import InputError, JobError, blaming
from ringwatch.history.compare import compare
from ringwatch.outputs.documents import epoch_document
from ringwatch.store.database import reading
from ringwatch.store.epochs import Epoch, find_epoch
from ringwatch.store.rings import require_match, stored_ring
from ringwatch.textfiles.columns import number, print_table
from ringwatch.times import format_time
from ringwatch.wording import count, name_some

_LEFT_TO_JSON = (
    "sigma_local_dr_mm", "sigma_local_ds_mm", "sigma_dr_compensated_mm", "sigma_ds_compensated_mm",
    "local_dr_compensated_mm", "local_ds_compensated_mm",
)  # fmt: skip
_EPOCH_HELP = "A number, a time, `baseline` or `latest`."


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    start: Annotated[str, typer.Option("--from", metavar="EPOCH", help=_EPOCH_HELP)] = "baseline",
    end: Annotated[str, typer.Option("--to", metavar="EPOCH", help=_EPOCH_HELP)] = "latest",
    datum: Annotated[
        str | None,
        typer.Option(metavar="D", help="stable, free, free:1,5,9, point:1,2 or axis:1,13."),
    ] = None,
    datum_weight: Annotated[
        float | None, typer.Option(metavar="W", help="Weight of an axis datum's midpoint.")
    ] = None,
    trust_suspects: Annotated[
        bool, typer.Option("--trust-suspects", help="Take suspect channels as real movement.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Compute the movement between any two epochs."""
    site = load_site(config)
    chosen = site.ring(ring)
    if datum is not None or datum_weight is not None:
        chosen = chosen.model_copy(
            update={"datum": datum or chosen.datum, "datum_weight": datum_weight}
        )
    with reading(site.database) as db:
        require_match(db, chosen, may_differ=("datum", "datum_weight"))
        stored = stored_ring(db, chosen)

        def find(flag: str, text: str) -> Epoch | None:
            with blaming(flag):
                is_baseline = text.strip().lower() == "baseline"
                return None if is_baseline else find_epoch(db, stored, text, site.zone)

        earlier, later = find("--from", start), find("--to", end)
        named = later or earlier
        if named is None:
            raise InputError("--from and --to are both the baseline: name an epoch for one")
        result = compare(db, stored, earlier, later, trust_suspects=trust_suspects)
    document = epoch_document(
        chosen, later.number if later else None, named.time_ms, named.time_trusted, result
    )
    document["from_epoch"] = earlier and earlier.number
    document["from_time"] = earlier and format_time(earlier.time_ms)
    if as_json:
        print_json(document)
    elif result.solution:
        ends = f"from {_label(earlier, site.zone)} to {_label(later, site.zone)}"
        print(f"ring {chosen.name}, {ends}, datum {chosen.datum}")
        _print_solution(document)
    if result.solution is None:
        raise JobError(f"unsolved: {result.reason}")


def _label(epoch: Epoch | None, zone: tzinfo) -> str:
    return f"epoch {epoch.number} ({local_time(epoch.time_ms, zone)})" if epoch else "the baseline"


def _print_solution(d: dict[str, Any]) -> None:
    print(d["status"] + (f": {d['reason']}" if d["reason"] else ""), end="\n\n")
    columns = [
        name for name in d["points"][0] if name.endswith("_mm") and name not in _LEFT_TO_JSON
    ]
    print_table(
        ["point", *columns, "significant"],
        (
            [
                point["point"],
                *(number(point[name], signed=not name.startswith("sigma")) for name in columns),
                "yes" if point["significant"] else "",
            ]
            for point in d["points"]
        ),
    )

    def with_error(name: str, decimals: int = 3) -> str:
        return f"{number(d[name], decimals)} ± {number(d[f'sigma_{name}'], decimals)}"

    print(f"\nmovement       {'yes' if d['moved'] else 'none shown'} (p = {d['moved_p']:.2g})")
    print(f"mean radius    {with_error('mean_radius_mm')} mm")
    print(f"circumference  {with_error('circumference_mm')} mm")
    direction = with_error("ovality_direction_deg", 0)
    print(f"ovality        {with_error('ovality_mm')} mm, toward {direction}°")
    for h in d["harmonics"][1:]:
        print(f"harmonic {h['order']}     {number(h['amplitude_mm'])} ± {number(h['sigma_mm'])} mm")
    if d["warming_k"] is not None:
        print(f"warming        {d['warming_k']:+.2f} K")
    if d["stable_points"]:
        print(f"stable points  {name_some(d['stable_points'], 30)}")
    closure = f"m0 = {d['m0']:.2f}, p = {d['closure_p']:.2g}" if d["dof"] else "unchecked"
    print(f"closure        {closure}, {count(d['dof'], 'degree')} of freedom")
