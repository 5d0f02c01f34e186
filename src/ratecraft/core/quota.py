"""The CPU quota of a container. Linux shows it every core of the host, and then throttles it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def cpu_quota(process: Path = Path("/proc/self")) -> int | None:
    """The tightest quota on the process's control group and those above it, in whole cores."""
    quotas = [quota for folder in _groups(process) if (quota := _quota(folder))]
    return math.ceil(min(quotas)) if quotas else None


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""


def _groups(process: Path) -> Iterator[Path]:
    """The folders of the groups that hold the process. See cgroups(7) and proc_pid_mountinfo(5)."""
    own = {}
    for controllers, group in re.findall(r"(?m)^\d+:([^:]*):(.*)$", _read(process / "cgroup")):
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    mounts = r"(?m)^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, mount, version, options in re.findall(mounts, _read(process / "mountinfo")):
        if version not in own or (version == "cgroup" and "cpu" not in options.split(",")):
            continue
        # A container often has its own group mounted, and none of those above it.
        root, top = _unescaped(root), Path(_unescaped(mount))
        steps = own[version].relative_to(root).parts if own[version].is_relative_to(root) else ()
        yield from (top.joinpath(*steps[:depth]) for depth in range(len(steps) + 1))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _quota(folder: Path) -> float | None:
    """Microseconds of work allowed in each period. No limit is written `max` or -1."""
    files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    found = " ".join(_read(folder / name) for name in files)
    limit = re.fullmatch(r"\s*(\d+)\s+([1-9]\d*)\s*", found)
    return int(limit[1]) / int(limit[2]) if limit else None
