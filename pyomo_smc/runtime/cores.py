"""How many cores this process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path


def usable_cores(root: Path = Path("/")) -> int:
    """Count the cores that we may run on, or fewer if a container's CPU quota pays for fewer."""
    allowed = getattr(os, "sched_getaffinity", None)
    cores = len(allowed(0)) if allowed else os.cpu_count() or 1
    return max(math.ceil(min([cores, *map(_quota, _control_groups(root))])), 1)


def _control_groups(root: Path) -> list[Path]:
    """The folders of our Linux control group and those above it, under version 2 and version 1."""
    names = ["/"]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                names.append(name)
    own = [Path(name.lstrip("/")) for name in names]
    groups = {group for path in own for group in (path, *path.parents)}
    return [root / "sys/fs/cgroup" / mount / group for mount in ("", "cpu") for group in groups]


def _quota(folder: Path) -> float:
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        # No limit is written as "max" or as -1.
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
