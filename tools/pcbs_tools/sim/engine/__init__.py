"""The part of the simulator that shares an interpreter with the firmware.

It runs on CPython, unix MicroPython and 32-bit WebAssembly MicroPython, and imports nothing from
the firmware or from the rest of the tools. Times are whole nanoseconds since the first power-on.
"""
