"""A Monte Carlo estimate of the error in current, through the firmware's own arithmetic."""
