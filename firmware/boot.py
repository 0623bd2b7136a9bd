"""Keeps an STM32's watchdog, which cannot be stopped, fed after mpremote's soft reset."""

import machine

if hasattr(machine, "SOFT_RESET") and machine.reset_cause() == machine.SOFT_RESET:
    from pcbs.hal.machine_watchdog import release

    release()
