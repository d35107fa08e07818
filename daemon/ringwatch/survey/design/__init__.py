"""`ringwatch design`: what a ring will resolve, before it is built.

Read `analysis` first.
"""
