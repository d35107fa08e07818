"""Questions about what is stored. It only reads.

Read `status` (the present) and `listings` (the past) first.
"""
