"""Instrument drivers for ringwatch."""
