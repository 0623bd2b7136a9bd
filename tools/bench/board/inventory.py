"""Runs on the board after the measurement: says where each function's code is."""

import json
import sys

import machine

# Offsets in mp_obj_fun_bc_t (py/objfun.h). A function's context starts with its module.
_CONTEXT = 4
_CODE = 12


def _list(module: object, owner: object, prefix: str) -> None:
    for name, value in owner.__dict__.items():
        kind = type(value).__name__
        if kind in ("function", "generator") and id(value) >> 28 == 2:  # not a built-in
            is_own = machine.mem32[id(value) + _CONTEXT] == id(module)
            if is_own or owner is not module or type(module) is not type(sys):
                code = machine.mem32[id(value) + _CODE]
                is_bytecode = kind == "generator" or type(value) is type(report)
                print(json.dumps(["code", code, module.__name__, prefix + name, is_bytecode]))
        elif kind == "type" and getattr(value, "__module__", "") == module.__name__:
            _list(module, value, name + ".")


def report(live_bytes: int) -> None:
    machine.WDT(timeout=8000)
    print(json.dumps(["live_bytes", live_bytes]))
    for name, module in sys.modules.items():
        if name.startswith("pcbs."):
            _list(module, module, "")
    if "bench_imports" in sys.modules:
        print(json.dumps(["imports", sys.modules["bench_imports"].names]))
    print(json.dumps(["done"]))
