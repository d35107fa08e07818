"""Sparse weighted least squares in the plane. It knows no ring and no survey.

Read `solver` first. `sparse_qr` and `elimination_order` do its factorisation.
"""
