"""A deforming ring behind simulated instruments. It shares no code with the solver.

Read `world` first, then `instruments`.
"""
