"""Measures the firmware on an emulated RP2040: `PYTHONPATH=tools python -m bench --uf2 PATH`."""
