"""Prints each epoch's largest radial movement, and every alert: subscriber.py HOST PORT"""

import json
import sys
from collections import deque

from paho.mqtt.client import CallbackAPIVersion, Client

seen = deque(maxlen=1000)


def on_message(client, userdata, message):
    body = json.loads(message.payload)
    if "id" in body:
        if body["id"] in seen:
            return  # a redelivery
        seen.append(body["id"])
    match message.topic.rpartition("/")[2]:
        case "status":
            print(body["site"], "is", body["state"], flush=True)
        case "alert":
            print(body["alert"]["level"], body["event"], body["alert"]["message"], flush=True)
        case "epoch" if body["dof"] is None:
            print("epoch", body["epoch"], body["status"], body["reason"], flush=True)
        case "epoch":
            worst = max(body["points"], key=lambda point: abs(point["dr_mm"]))
            print(
                "epoch", body["epoch"], body["status"], worst["point"], worst["dr_mm"], flush=True
            )


client = Client(CallbackAPIVersion.VERSION2)
client.on_connect = lambda client, *_: client.subscribe("ringwatch/#", qos=1)
client.on_message = on_message
client.connect(sys.argv[1], int(sys.argv[2]))
client.loop_forever()
