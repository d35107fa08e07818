"""One module for each instrument: its grammar, its simulated twin and its driver.

Read `sylvac` first: it is the shortest.
"""
