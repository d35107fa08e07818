"""The SQL of each database format. A released one is never edited.

Read `format_1` first: later formats only add to it.
"""
