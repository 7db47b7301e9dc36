import json
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import settings

from pyomo_ev.cli import main

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
OLD_SCS = tuple(map(int, version("scs").split(".")[:2])) < (3, 4)  # an Intel Mac has no other

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference instances and real data in ../shared are absent")
    return SHARED


@pytest.fixture(scope="session")
def expected(shared):
    return json.loads((shared / "instances" / "expected.json").read_text())


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs `pyomo-ev` in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return Run(code, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """Nine days of a synthetic town's records, and `city`, fitted to the first seven."""
    folder = tmp_path_factory.mktemp("town")
    assert main(["generate", "history", "--vehicles=50", "--days=9", f"--out={folder}"]) == 0
    files = "trips.csv", "gps.parquet", "zones.geojson", "stations.csv"
    inputs = [f"--{name.partition('.')[0]}={folder / name}" for name in files]
    settings = "--regions=6", "--step=1h", "--until=2024-01-08", f"--out={folder / 'city'}"
    assert main(["fit", *inputs, *settings]) == 0
    return folder
