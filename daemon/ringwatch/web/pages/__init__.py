"""The dashboard's views and the printed report.

Read `views` first, then `banner` and `report`.
"""
