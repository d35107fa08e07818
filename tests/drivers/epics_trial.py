"""Sweeps a caproto IOC and prints what happened. Run only in a network namespace of its own."""

import asyncio
import json
import os
import socket
import sys
import threading
import time

import caproto
from caproto import AlarmSeverity as Severity
from caproto import AlarmStatus as Alarm
from caproto.asyncio.server import start_server

from ringwatch.config.bus import Bus
from ringwatch.polling.poller import Poller
from tests.support import wait_for

PORT = 15064
MANY = 60  # more searches than one datagram holds


class Secret(caproto.ChannelDouble):
    def check_access(self, hostname, username):
        return caproto.AccessRights.NO_ACCESS


def double(severity=Severity.NO_ALARM, status=Alarm.NO_ALARM, **keys):
    alarm = caproto.ChannelAlarm(severity=severity, status=status)
    return caproto.ChannelDouble(**{"value": 12.5, "alarm": alarm} | keys)


def database():
    return {
        "good": double(),
        "whole": caproto.ChannelInteger(value=-7),
        "high": double(Severity.MAJOR_ALARM, Alarm.HIHI),
        "invalid": double(Severity.INVALID_ALARM, Alarm.LINK),
        "simulated": double(Severity.MINOR_ALARM, Alarm.SIMM),
        "stale": double(timestamp=time.time() - 700),
        "nan": double(value=float("nan")),
        "array": double(value=[1.0, 2.0]),
        "text": caproto.ChannelString(value="12.5"),
        "secret": Secret(value=1.0),
    } | {f"many:{i}": double(value=float(i)) for i in range(MANY)}


def sweep(names, timeout):
    table = {"name": "controls", "driver": "epics", "timeout": timeout, "max_age": "10min"}
    table |= {"port": "ca://127.0.0.1:15098", "search": [f"localhost:{PORT}"], "retries": 0}
    sensors = {"main": {name: {"pv": name} for name in names}}
    poller = Poller([Bus.model_validate(table | {"sensors": sensors})])
    readings = poller.sweep(200, threading.Event())
    return {pv: (r.status, r.value, r.detail) for (_, pv), r in readings.items()}


def main():
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    for name in ("CAS_INTF_ADDR_LIST", "CAS_BEACON_ADDR_LIST"):
        os.environ[f"EPICS_{name}"] = "127.0.0.1"
    os.environ["EPICS_CAS_AUTO_BEACON_ADDR_LIST"] = "NO"
    os.environ["EPICS_CA_SERVER_PORT"] = str(PORT)
    os.environ["EPICS_CA_ADDR_LIST"] = "127.0.0.1:15099"  # which the driver must not use
    sent_to = set()

    def note_datagram(event, arguments):
        if event == "socket.sendto" and threading.current_thread().name == "controls":
            sent_to.add(arguments[1])

    sys.addaudithook(note_datagram)
    before = sweep(database(), "0.1s")
    threading.Thread(target=asyncio.run, args=(start_server(database()),), daemon=True).start()
    after = sweep(database(), "60s")
    after |= wait_for(lambda: (found := sweep(["absent", "good"], "0.3s"))["good"][1] and found)
    print(json.dumps({"before": before, "after": after, "sent_to": sorted(sent_to)}), flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
