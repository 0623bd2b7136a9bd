"""Measuring known inputs, and the settings that make a sensor agree with them."""
