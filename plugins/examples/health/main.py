"""Tells how a machine is doing. It only reads figures, so `farhand-host plugin allow health view` suits it."""

import os
import platform
import shutil
from typing import Any


def AC_health(min_free_percent: float = 0) -> dict[str, Any]:
    """Tell the machine's name, load and free disk. Fails if less of the home's disk is free than is asked for."""
    disk = shutil.disk_usage(os.path.expanduser("~"))
    free = round(100 * disk.free / disk.total, 1)
    if free < min_free_percent:
        raise RuntimeError(f"only {free}% of the disk is free; make room")
    load = round(os.getloadavg()[1] / (os.cpu_count() or 1), 2) if hasattr(os, "getloadavg") else None
    return {"name": platform.node(), "disk_free_percent": free, "load_per_core": load}
