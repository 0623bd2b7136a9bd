"""The `pcbs` command: simulate, flash, configure, calibrate and watch a sensor."""
