"""The present values for control systems. Nothing can be written through it.

Read `loop` first, then `epics`, or `registers` and `modbus_tcp`.
"""
