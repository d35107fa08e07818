"""Which readings to believe, and how much. No I/O, and no text for alerts.

Read `channel_state` first, then `screen`, which asks `explanations` what a change means.
`fast_error` and `slow_error` estimate the channels' errors. `normal` takes off what temperature
and load explain, with the model that `learning` fits. docs/methods.md has the reasoning.
"""
