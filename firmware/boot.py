"""Keeps an STM32's watchdog, which cannot be stopped, fed after mpremote's soft reset."""

import machine

if hasattr(machine, "SOFT_RESET") and machine.reset_cause() == machine.SOFT_RESET:
    from pcbs.hal import machine_watchdog

    machine_watchdog.release()
