"""Which readings to believe, and how much. No I/O, and no text for alerts.

Read `corrections` first, then `silent_or_stuck` and `suspects`.
"""
