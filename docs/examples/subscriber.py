"""Prints each epoch's largest radial movement, and every alert: subscriber.py HOST PORT [NAME]

The broker keeps messages for NAME while this program is away. Give each subscriber its own.
"""

import json
import socket
import sys
from collections import deque

from paho.mqtt.client import CallbackAPIVersion, Client

seen = deque(maxlen=1000)
pieces = {}  # the latest message on each topic that belongs to a message in parts


def put_together(topic, body):
    """The topic and body of a whole message. The body is None until all its parts are here."""
    if "parts" not in body:
        return topic, body
    pieces[topic] = body
    if "part" in body:
        topic = topic.rpartition("/")[0]
    topics = [topic, *(f"{topic}/{number}" for number in range(1, body["parts"] + 1))]
    if any(pieces.get(each, {}).get("parts_id") != body["parts_id"] for each in topics):
        return topic, None
    head, *parts = (pieces.pop(each) for each in topics)
    lists = [name for name, value in head.items() if isinstance(value, list)]
    return topic, head | {name: [x for part in parts for x in part.get(name, [])] for name in lists}


def on_message(client, userdata, message):
    if not message.payload:
        return  # somebody has deleted a retained topic
    topic, body = put_together(message.topic, json.loads(message.payload))
    if body is None or body.get("id") in seen:
        return  # not whole yet, or a redelivery
    if "id" in body:
        seen.append(body["id"])
    place, _, kind = topic.removeprefix("ringwatch/").rpartition("/")
    match kind:
        case "status":
            print(body["site"], "is", body["state"], flush=True)
        case "alert":
            alert = body["alert"]
            print(place, alert["level"], body["event"], alert["message"], flush=True)
        case "active":
            print(place, "has", len(body["alerts"]), "open alert(s)", flush=True)
        case "epoch" if body["dof"] is None:
            print(place, "epoch", body["epoch"], body["status"], body["reason"], flush=True)
        case "epoch":
            worst = max(body["points"], key=lambda point: abs(point["dr_mm"]))
            figures = body["epoch"], body["status"], worst["point"], worst["dr_mm"]
            print(place, "epoch", *figures, flush=True)


# With a clean session, all that ringwatch sends before this program has connected again is missed.
name = sys.argv[3] if len(sys.argv) > 3 else f"subscriber-{socket.gethostname()}"
client = Client(CallbackAPIVersion.VERSION2, client_id=name, clean_session=False)
client.on_connect = lambda client, *_: client.subscribe("ringwatch/#", qos=1)
client.on_message = on_message
client.reconnect_delay_set(1, 5)
client.connect_async(sys.argv[1], int(sys.argv[2]))
client.loop_forever(retry_first_connection=True)
