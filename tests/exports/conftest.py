import os
import shutil

import pytest

from calc import running_calc
from engines import POSTGRES, connect, running_postgres


def _require(found, what):
    if not found:
        assert not os.environ.get("CI"), f"CI must have {what}"
        pytest.skip(f"needs {what}")


@pytest.fixture(scope="session")
def server():
    _require(POSTGRES, "Debian's postgresql package")
    with running_postgres() as arguments:
        yield arguments


@pytest.fixture
def postgres(server):
    with connect("postgres", server) as connection:
        yield connection


@pytest.fixture(params=["sqlite", "duckdb", "postgres"])
def database(request):
    server = request.getfixturevalue("server") if request.param == "postgres" else None
    with connect(request.param, server) as connection:
        yield connection


@pytest.fixture(scope="session")
def load_pmml():
    _require(shutil.which("java"), "a Java runtime")
    import pypmml

    yield pypmml.Model.fromString
    pypmml.Model.close()


@pytest.fixture(scope="session")
def recalculate(tmp_path_factory):
    _require(shutil.which("soffice"), "LibreOffice Calc")
    with running_calc(tmp_path_factory.mktemp("calc")) as convert:
        yield convert
