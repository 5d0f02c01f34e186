"""Forks on a machine with many cores, and the cores that a container may use."""

import os
import signal
import subprocess
import sys

import pytest

from ratecraft.core import parallel
from ratecraft.core.quota import cpu_quota

MANY_CORES = """
import os
from ratecraft.core import parallel
from ratecraft.core.parallel import cores, side_by_side, threaded, while_importing

os.environ.pop("OMP_NUM_THREADS", None)
os.sched_getaffinity = lambda _: range(8)
parallel.cpu_quota = lambda: None
parallel.claim_cores()
import numpy as np

rows = np.random.default_rng(0).normal(size=(4000, 20))
{}
# The first call leaves OpenMP's threads behind. A fork inherits the list of them, but no thread.
expected = work()
assert cores() == 8
found = [while_importing("colorsys", work), *side_by_side(work, work, work, work)]
found += side_by_side(list, lambda: side_by_side(work, work))[1]
with threaded():
    found += side_by_side(*[work] * 8)
np.testing.assert_allclose(found, [expected] * 15, rtol=1e-9)
assert side_by_side(cores, cores) == [4, 4]
assert len(set(side_by_side(*[os.getpid] * 8))) == 8
"""
# Each of these libraries brings its own copy of OpenMP.
WORK = {
    "tabmat": """
import tabmat

def work():
    with threaded():
        return tabmat.DenseMatrix(rows).sandwich(np.ones(len(rows))).sum() + (rows.T @ rows).sum()
""",
    "torch": """
import torch

def work():
    with threaded():
        weights = torch.tensor(rows, requires_grad=True)
        weights.exp().sum().backward()
        return float(weights.grad.sum())
""",
    "lightgbm": """
import sys
sys.modules["sklearn"] = None
import lightgbm

options = {"num_threads": 1, "verbosity": -1}
trees = lightgbm.train(options, lightgbm.Dataset(rows, rows[:, 0]), 9).model_to_string()

def work():
    # Trees load on as many threads as the last call asked for, even if that was before the fork.
    return lightgbm.Booster(model_str=trees).predict(rows, num_threads=cores()).std()
""",
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("library", WORK)
def test_a_fork_can_use_threads_after_its_parent_has(library):
    script = [sys.executable, "-c", MANY_CORES.format(WORK[library])]
    with subprocess.Popen(script, stderr=subprocess.PIPE, start_new_session=True) as run:
        try:
            errors = run.communicate(timeout=120)[1]
        except subprocess.TimeoutExpired:
            os.killpg(run.pid, signal.SIGKILL)
            pytest.fail("deadlock")
    assert run.returncode == 0, errors.decode()


def machine(folder, groups, mounts, files):
    """A made-up /proc/self, and the folders of control groups that it points to."""
    lines = ["22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"]
    for root, name, kind, options in mounts:
        place = str(folder / name).replace(" ", r"\040")
        lines.append(f"33 22 0:30 {root} {place} rw,nosuid shared:9 - {kind} cgroup {options}")
    for name, text in {"cgroup": groups, "mountinfo": "\n".join(lines), **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    return folder


@pytest.mark.skipif(sys.platform == "win32", reason="paths as Linux writes them")
@pytest.mark.parametrize(
    ("top", "pod", "job", "expected"),
    [
        (None, None, None, None),
        (400_000, None, None, 4),
        (None, 200_000, None, 2),
        (None, 200_000, 600_000, 2),
        (800_000, 600_000, 250_000, 3),
        (None, None, 10_000, 1),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_the_tightest_quota_of_nested_groups_counts(tmp_path, version, top, pod, job, expected):
    files = {}
    for group, quota in {"": top, "pod/": pod, "pod/job/": job, "pod/other/": 100}.items():
        if version == 1:
            files[f"all groups/{group}cpu.cfs_quota_us"] = str(quota or -1)
            files[f"all groups/{group}cpu.cfs_period_us"] = "100000"
        else:
            files[f"all groups/{group}cpu.max"] = f"{quota or 'max'} 100000"
    groups, kind, options = {
        1: ("4:cpu,cpuacct:/pod/job\n3:cpuset:/pod/other\n0::/", "cgroup", "rw,cpu,cpuacct"),
        2: ("0::/pod/job", "cgroup2", "rw"),
    }[version]
    mounts = [("/", "all groups", kind, options)]
    assert cpu_quota(machine(tmp_path, groups, mounts, files)) == expected


@pytest.mark.skipif(sys.platform == "win32", reason="paths as Linux writes them")
@pytest.mark.parametrize(("group", "expected"), [("/docker/a", 3), ("/docker/a/b", 1), ("/", 3)])
def test_a_container_may_see_only_its_own_group(tmp_path, group, expected):
    files = {"cpu/cpu.cfs_quota_us": "150000", "cpu/cpu.cfs_period_us": "50000"}
    files |= {"cpu/b/cpu.cfs_quota_us": "50000", "cpu/b/cpu.cfs_period_us": "50000"}
    mounts = [("/docker/a", "cpu", "cgroup", "rw,cpu")]
    assert cpu_quota(machine(tmp_path, f"2:cpu:{group}", mounts, files)) == expected


def test_missing_or_unreadable_groups_set_no_quota(tmp_path):
    assert cpu_quota(tmp_path) is None
    mounts = [("/", "groups", "cgroup2", "rw")]
    assert cpu_quota(machine(tmp_path, "0::/gone", mounts, {"groups/cpu.max": "5 0"})) is None


@pytest.mark.parametrize(
    ("quota", "asked", "expected"), [(None, "", 64), (4, "", 4), (4, "2", 2), (4, "9", 4)]
)
def test_cores_are_the_least_of_machine_quota_and_request(monkeypatch, quota, asked, expected):
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": asked})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(parallel, "cpu_quota", lambda: quota)
    monkeypatch.setattr(parallel, "_cores", 0)
    parallel.claim_cores()
    assert parallel.cores() == expected
