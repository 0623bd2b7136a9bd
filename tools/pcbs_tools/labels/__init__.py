"""Explaining a shunt's label, reading it from a photograph, and making one from measurements."""
