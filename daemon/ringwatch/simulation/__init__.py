"""A deforming ring behind simulated instruments. Private to ringwatch."""
