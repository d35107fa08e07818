"""What a page shows, without markup.

Read `site` first, then `ring` and `epoch`.
"""
