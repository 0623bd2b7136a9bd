"""Firmware that turns a PCBS shunt, an ADC and a CAN board into a smart current sensor."""

__version__ = "0.1.0"
