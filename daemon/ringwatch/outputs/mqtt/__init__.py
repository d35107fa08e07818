"""The outbox's way to the broker.

Read `messages` (what is sent) first, then `publisher` (how) and `delivery` (in which order).
"""
