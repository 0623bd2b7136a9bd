"""The simulator: the unmodified firmware against models of the shunt, the chips and the bus."""
