"""The package as users get it. Each install has a folder of its own and borrows the dependencies of this one."""

import shutil
import subprocess
import sys
import sysconfig

import pytest
from clusters import ROOT


def call(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_completes_a_catalog_sweep_and_its_report(tmp_path, route):
    source, home = tmp_path / "source", tmp_path / "home"
    for part in ("models", "sweeps", "storage", "pipeline"):
        shutil.copytree(ROOT / part, source / part, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    build = ["--no-deps", "--no-build-isolation", "--no-index"]
    if route == "wheel":
        call(*pip, "wheel", *build, "--wheel-dir", tmp_path, source)
        package = next(tmp_path.glob("*.whl"))
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], ["commit", "-m", "source"]):
            call(*git, *step)
        package = f"git+{source.as_uri()}"
    call(sys.executable, "-m", "venv", "--without-pip", home)
    site = home / "lib" / f"python{sysconfig.get_python_version()}" / "site-packages"
    call(*pip, "install", *build, "--no-compile", "--target", site, package)
    shutil.rmtree(source)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"queuecube", "bin"}
    # A path in a .pth file is not searched for further .pth files, so the editable install stays out.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert call(home / "bin/python", "-c", "import queuecube.models as m; print(m.__file__)", cwd=home).startswith(
        str(site)
    )
    out = call(
        home / "bin/python",
        site / "bin/queuecube",
        "run",
        "queue_tails",
        "--out",
        "c.zarr",
        "--report",
        "r.html",
        "--workers",
        "1",
        cwd=home,
    )
    assert "24 done" in out
    assert "best approximation" in (home / "r.html").read_text(encoding="utf-8")
