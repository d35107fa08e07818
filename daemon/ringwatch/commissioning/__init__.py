"""From mounted sensors to a running service: `init`, `probe --watch` and `install`.

Read `template` and `wiring_list`; then `pushes` and `walk`; then `system_files`.
"""
