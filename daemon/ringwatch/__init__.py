"""Deformation monitoring for ring-shaped structures."""
