"""Buses swept side by side: wires in, readings out.

Read `poller` first, then `bus_thread` and `sweep`.
"""
