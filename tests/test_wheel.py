"""The wheel holds the whole product."""

import shutil
import subprocess
import sys
from zipfile import ZipFile

from conftest import ROOT


def test_no_file_is_left_out_even_of_a_new_package(tmp_path):
    for folder in "pyomo_ev", "models", "datasets":
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.pyc"))
    for file in "setup.cfg", "setup.py", "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / file, tmp_path)
    (new := tmp_path / "pyomo_ev" / "programs" / "sixth").mkdir()
    (new / "__init__.py").write_text("")
    expected = {
        "pyomo_ev/" + path.relative_to(tmp_path).as_posix().removeprefix("pyomo_ev/")
        for path in tmp_path.glob("*/**/*")
        if path.is_file()
    }
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("dist/*.whl")
    assert expected - set(ZipFile(wheel).namelist()) == set()
