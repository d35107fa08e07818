"""The dashboard and the report. Private to ringwatch."""
