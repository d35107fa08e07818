"""What the formats' scripts share."""

APPLICATION_ID = 0x52494E47  # "RING"


def time_text(milliseconds: str) -> str:
    """SQL for a stored time as RFC 3339."""
    return f"strftime('%Y-%m-%dT%H:%M:%fZ', {milliseconds} / 1000.0, 'unixepoch')"
