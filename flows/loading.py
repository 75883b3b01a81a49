"""Import a module of flows, which takes seconds."""

import gc
import sys
from importlib import import_module
from types import ModuleType


def load_flows(name: str = "pipeline") -> ModuleType:
    """The libraries make a million objects that last. The collector is spared them, now and later."""
    module = f"flows.{name}"
    if module in sys.modules or not gc.isenabled():
        return import_module(module)
    gc.disable()
    try:
        return import_module(module)
    finally:
        gc.freeze()
        gc.enable()
