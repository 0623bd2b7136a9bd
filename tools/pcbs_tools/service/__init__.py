"""The host's side of the service channel, and the same jobs done over USB."""
