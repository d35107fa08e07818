"""One module for each instrument: its grammar, its simulated twin and its driver.

Read `sylvac` first: it is the shortest. `mqtt` and `epics` bring their own network clients, and
have no twin.
"""
