"""One epoch: correct, screen, solve, judge. A state goes in, an outcome comes out. No I/O.

Read `epoch` first.
"""
