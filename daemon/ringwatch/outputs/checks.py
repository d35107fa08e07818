"""What `check` can find out about the outputs without using them."""

from ringwatch.config.site import Site
from ringwatch.errors import InputError, JobError, require_extra


def check_outputs(site: Site) -> tuple[list[str], list[str]]:
    """Problems and warnings about `[[notify]]` and `[epics]`. Nothing is sent."""
    problems: list[str] = []
    warnings: list[str] = []
    if site.epics:
        try:
            require_extra("epics", "caproto")
        except JobError as error:
            warnings.append(f"epics: {error}")
    if not site.notify:
        return problems, warnings
    try:
        require_extra("notify", "apprise")
    except JobError as error:
        return problems, [*warnings, f"notify: {error}"]
    from ringwatch.outputs.notify.sender import Sender, read_url

    for destination in site.notify:
        try:
            read_url(destination)
        except InputError as error:
            warnings.append(str(error))  # the service may be given a secret that this user is not
            continue
        try:
            Sender(destination)
        except InputError as error:
            problems.append(str(error))
    if all(destination.after_s for destination in site.notify):
        warnings.append("every [[notify]] has an after, so nobody is told at once")
    return problems, warnings
