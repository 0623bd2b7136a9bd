"""Stands in for main.py during an install, so that a half-written firmware never reports."""

print("pcbs: the last install did not finish; run it again")
