"""The site's TOML file as validated models, with one module for each table.

Read `site` first, then `ring` and `bus`. `load` reads the file and words its errors.
"""
