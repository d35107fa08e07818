"""The ring as geometry: changes of readings go in, displacements come out.

Read `model` first, which is `ringwatch.Ring`. Then `equations`, `estimator` and `solution`.
"""
