"""Running real projects, and timing their stages."""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
from ruamel.yaml import YAML

ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def real_file(name):
    path = Path(os.environ.get("RATECRAFT_DATA", "")) / name
    if not path.is_file():
        sys.exit(f"Put {name} in a folder, and point RATECRAFT_DATA to it.")
    return path.resolve()


def run(folder, *words):
    done = subprocess.run(
        list(map(str, words)), cwd=folder, env=ENVIRONMENT, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


@contextmanager
def project(name, *options):
    """A new project. It is kept, and reused, if BENCHMARK_PROJECTS names a folder for it."""
    with tempfile.TemporaryDirectory() as scratch:
        parent = Path(os.environ.get("BENCHMARK_PROJECTS", scratch))
        parent.mkdir(exist_ok=True)
        if not (parent / name).exists():
            run(parent, "ratecraft", "init", name, *options)
        yield parent / name


@contextmanager
def editing(folder):
    yaml = YAML(typ="safe")
    yaml.sort_base_mapping_type_on_output = False
    params = yaml.load(folder / "params.yaml")
    yield params
    yaml.dump(params, folder / "params.yaml")


def _memory(process):
    """Forks share pages, which only Linux can apportion."""
    own = process.memory_info().rss
    return getattr(process.memory_full_info(), "pss", own) if own > 2**30 else own


def _group_of(leader):
    """Stages work in forks of a keeper, which is no child of DVC's."""
    for process in psutil.process_iter():
        with suppress(OSError):
            if os.getpgid(process.pid) == leader.pid:
                yield process


def watched(folder, *words, environment=None):
    """Seconds and peak gigabytes, of all processes together, for each stage that a command runs."""
    started = time.perf_counter()
    process = psutil.Popen(
        list(map(str, words)), cwd=folder, env=ENVIRONMENT | (environment or {}), text=True,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, process_group=0,
    )  # fmt: skip
    stages = [{"stage": "start", "began": started, "gigabytes": 0.0}]

    def sample():
        while process.returncode is None:
            with suppress(psutil.Error):
                used = sum(map(_memory, _group_of(process))) / 2**30
                stages[-1]["gigabytes"] = max(stages[-1]["gigabytes"], used)
            time.sleep(0.2)

    threading.Thread(target=sample, daemon=True).start()
    output = []
    for line in process.stdout:
        output.append(line)
        if found := re.match(r"Running stage '(.*)'", line):
            stages.append({"stage": found[1], "began": time.perf_counter(), "gigabytes": 0.0})
    if process.wait():
        sys.exit("".join(output[-30:]))
    table = pd.DataFrame(stages).set_index("stage")
    table["seconds"] = table["began"].shift(-1).fillna(time.perf_counter()) - table["began"]
    table.attrs["output"] = output
    return table[["seconds", "gigabytes"]]


def repro(folder, *targets):
    return watched(folder, "dvc", "repro", *targets)


def deviances(folder):
    """Mean deviance times 100, for each model and split."""
    metrics = json.loads((folder / "reports/metrics.json").read_text())
    return pd.DataFrame(
        {m: {s: 100 * v["deviance"] for s, v in splits.items()} for m, splits in metrics.items()}
    ).T


def entries(folder, model):
    run(folder, "ratecraft", "export", "--model", model)
    return len(pd.read_csv(folder / f"exports/tariff_{model}.csv"))


def show(title, table, digits=3):
    print(f"\n## {title}\n\n{pd.DataFrame(table).round(digits).to_string()}", flush=True)


def timed(function, *arguments, **options):
    started = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - started, result


def choose(studies):
    """Run the studies named on the command line, or all of them."""
    for name in sys.argv[1:] or studies:
        if name not in studies:
            sys.exit(f"Choose from: {', '.join(studies)}")
        studies[name]()
