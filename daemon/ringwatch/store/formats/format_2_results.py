"""Format 2: what it adds to results."""

SCRIPT = """
"""
