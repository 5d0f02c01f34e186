"""Stages in forks of the keeper. The test's own process stands in for DVC's."""

import os
import subprocess
import sys
import time

import psutil
import pytest

from support import environment

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a keeper")

STAGE = """
import os, sys, time
from ratecraft.project import warm

def run(word):
    print("kept", os.getpid(), os.getppid(), flush=True)
    if word == "crash":
        os.kill(os.getpid(), 9)
    time.sleep(60 * (word == "wait"))
    return 3 * (word == "fail")

if sys.argv[1] == "check":
    warm.leave_keeper(warm.address(), run, lambda stage: None)
elif sys.argv[1] == "end":
    warm.hand_over(warm.address(), [])
else:
    try:
        print(warm.hand_over(warm.address(), sys.argv[1:]))
    except MemoryError:
        print("killed")
"""


@pytest.fixture
def stage(tmp_path):
    (tmp_path / "stage.py").write_text(STAGE)

    def start(word, **more):
        env = environment(DVC_STAGE=word, **more)
        words = [sys.executable, "stage.py", word]
        return subprocess.Popen(words, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True)

    yield start
    said(start("end"))


def said(process):
    return process.communicate(timeout=60)[0].split()


def ends(pid):
    for _ in range(600):
        try:
            if psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def test_output_and_status_come_back_from_a_fresh_fork_each_time(stage):
    assert said(stage("fit")) == ["None"]
    assert said(stage("check")) == []
    good, bad, crashed = (said(stage(word)) for word in ("fit", "fail", "crash"))
    assert [good[-1], bad[-1], crashed[-1]] == ["0", "3", "killed"]
    assert good[1] != bad[1] and good[2] == bad[2]
    assert said(stage("fit", OMP_NUM_THREADS="7")) == ["None"]
    said(stage("check"))
    assert ends(good[2]) and said(stage("fit"))[2] != good[2]


def test_work_ends_with_its_stage(stage):
    said(stage("check"))
    with stage("wait") as waiting:
        worker = waiting.stdout.readline().split()[1]
        waiting.kill()
    assert ends(worker)


def test_the_keeper_ends_with_the_run(tmp_path):
    (tmp_path / "stage.py").write_text(STAGE)
    run = "import subprocess, sys\nfor word in ('check', 'fit'):\n"
    run += "    subprocess.run([sys.executable, 'stage.py', word])"
    env = os.environ | {"DVC_STAGE": "any"}
    output = subprocess.check_output([sys.executable, "-c", run], cwd=tmp_path, env=env, text=True)
    assert ends(output.split()[2])
