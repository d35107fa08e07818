"""The site's TOML file as validated models. Private to ringwatch."""
