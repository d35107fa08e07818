"""Format 2: what it adds to alerts and actions."""

SCRIPT = """
ALTER TABLE _actions ADD COLUMN details TEXT; -- JSON; its fields depend on the kind
"""
