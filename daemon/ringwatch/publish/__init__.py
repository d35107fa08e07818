"""MQTT payloads, and the outbox's way to the broker. Private to ringwatch."""
