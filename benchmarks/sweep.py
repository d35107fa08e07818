"""192 channels on 8 buses of Modbus RTU instruments that take 20 ms to answer.

The instruments run in another process, behind pseudo-terminals, one to an address. The sweep of
all buses is set beside each bus swept alone in the same run, and beside the bare 24 × 20 ms.
"""

import argparse
import contextlib
import multiprocessing
import random
import statistics
import tempfile
import threading
import time

from ringwatch.config.bus import Bus
from ringwatch.config.site import Site
from ringwatch.polling.poller import Poller
from ringwatch.simulation.instruments import serve
from ringwatch.simulation.world import World

BUSES, SENSORS, ANSWER_S, REPEATS, LIMIT = 8, 24, 0.020, 5, 1.15


def truth(channel: str) -> float:
    return random.Random(channel).uniform(-10, 10)


def make_bus(folder: str, number: int) -> Bus:
    sensors = {
        f"d{number * SENSORS + i}": {"address": i, "register": 0, "type": "float32"}
        for i in range(1, SENSORS + 1)
    }
    table = {"name": f"bus{number}", "driver": "modbus", "port": f"{folder}/{number}"}
    return Bus.model_validate(table | {"sensors": {"main": sensors}})


def play(folder: str, barrier: threading.Barrier) -> None:
    def slowly(ring: str, channel: str) -> float:
        time.sleep(ANSWER_S)
        return truth(channel)

    with contextlib.ExitStack() as stack:
        for number in range(BUSES):
            stack.enter_context(serve([make_bus(folder, number)], slowly))
        barrier.wait()
        barrier.wait()


def sweep_s(buses: list[Bus]) -> float:
    times = []
    with contextlib.closing(Poller(buses)) as poller:
        for _ in range(REPEATS):
            start = time.perf_counter()
            readings = poller.sweep(60, threading.Event())
            times.append(time.perf_counter() - start)
            assert len(readings) == SENSORS * len(buses)
            assert all(abs(r.value - truth(channel)) < 1e-5 for (_, channel), r in readings.items())
    return statistics.median(times)


def simulated_sweep_s(points: int) -> float:
    """CPU time of the `simulated` driver, each sweep at a new moment."""
    ring = {"name": "main", "points": points, "radius_m": 20.0}
    ring |= {"sigma_distance_mm": 0.05, "sigma_sagitta_mm": 0.05}
    sensors = {f"{kind}{k}": {} for kind in "dh" for k in range(1, points + 1)}
    bus = {"name": "north", "driver": "simulated", "sensors": {"main": sensors}}
    site = Site.model_validate({"site": "s", "database": "s.db", "ring": [ring], "bus": [bus]})
    world, began, times = World(site), time.monotonic(), []

    def read(ring: str, channel: str) -> float:
        return world.read(ring, channel, time.monotonic() - began)

    with contextlib.closing(Poller(site.buses, simulated=read)) as poller:
        for _ in range(REPEATS):
            start = time.process_time()
            poller.sweep(60, threading.Event())
            times.append(time.process_time() - start)
    return statistics.median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulated", action="store_true", help="how a simulated sweep scales")
    if parser.parse_args().simulated:
        small, large = map(simulated_sweep_s, (96, 960))
        print(f"96 points: {1000 * small:.1f} ms; 960 points: {1000 * large:.1f} ms")
        print(f"ratio: {large / small:.1f} (linear is 10)")
        return
    with tempfile.TemporaryDirectory() as folder:
        barrier = multiprocessing.Barrier(2)
        instruments = multiprocessing.Process(target=play, args=(folder, barrier), daemon=True)
        instruments.start()
        barrier.wait(60)
        buses = [make_bus(folder, number) for number in range(BUSES)]
        slowest_s = max(sweep_s([bus]) for bus in buses)
        together_s = sweep_s(buses)
        barrier.wait(60)
        instruments.join()
    bare_s = SENSORS * ANSWER_S
    print(f"{BUSES * SENSORS} channels on {BUSES} buses: {1000 * together_s:.0f} ms")
    print(f"slowest bus alone: {1000 * slowest_s:.0f} ms")
    print(f"ratio: {together_s / slowest_s:.3f} (required: at most {LIMIT})")
    print(
        f"ratio to the instruments' bare {1000 * bare_s:.0f} ms: {together_s / bare_s:.3f}, "
        "of which 0.096 is the silence that RTU requires between frames"
    )


if __name__ == "__main__":
    main()
