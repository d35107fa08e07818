"""`ringwatch baseline`"""

from ringwatch.cli.operator_options import ByOption, ReasonOption, acting, print_action, signed
from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption
from ringwatch.config.load import load_site
from ringwatch.store.actions import add_action
from ringwatch.store.rings import stored_ring


def command(
    reason: ReasonOption,
    by: ByOption = None,
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take the ring's present shape as the new reference. The old history stays."""
    site = load_site(config)
    chosen = site.ring(ring)
    with acting(site.database) as db:
        action = add_action(db, stored_ring(db, chosen), "baseline", *signed(by, reason))
    note = (
        f"The next {chosen.baseline_epochs} complete epoch(s) of ring {chosen.name} will become "
        "its baseline. Until then it is watched against the old one; after that, displacements "
        "start from zero and open alerts on movement are cleared."
    )
    print_action(chosen.name, action, note, as_json)
