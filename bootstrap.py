"""Set up a private environment in .venv, then run something in it. Needs only Python 3.11+ and pip.

python3 bootstrap.py laplace      any script of problems/, by its name or as heat/nafems_t4
python3 bootstrap.py test         the tests; further arguments go to pytest
python3 bootstrap.py lint         ruff and mypy
python3 bootstrap.py docs         the manual as a web site; further arguments go to Sphinx
"""

import hashlib
import os
import subprocess
import sys
import textwrap
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = str(HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
PROBLEMS = ROOT / "problems"
SUBJECTS = ("heat", "mechanics", "flow", "scalar", "waves", "evolution", "regression")


def run(*command: str, **variables: str) -> None:
    if code := subprocess.call(command, cwd=ROOT, env=os.environ | variables):
        sys.exit(code)


def install(extra: str) -> None:
    """Install the project with one of its extras, unless that was done since it last changed."""
    stamp = HOME / f"installed{extra}"
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == state:
        return
    print(f"Installing rbfpde{extra} and what it needs into .venv. This is done only once.", flush=True)
    if not Path(PYTHON).exists():
        venv.create(HOME, symlinks=os.name != "nt")
    # Some systems ship Python without ensurepip. The outer pip can then fill the environment.
    own_pip = subprocess.run([PYTHON, "-m", "ensurepip"], capture_output=True).returncode == 0
    pip = [PYTHON, "-m", "pip"] if own_pip else [sys.executable, "-m", "pip", "--python", PYTHON]
    run(*pip, "install", "--editable", f".{extra}")
    stamp.write_text(state)


def examples(subject: str) -> list[Path]:
    """The scripts of one subject, without the modules that they share."""
    paths = sorted((PROBLEMS / subject).glob("*.py"))
    return [path for path in paths if "__main__" in path.read_text(encoding="utf-8")]


def listing() -> str:
    lines = (f"  {subject:12}{', '.join(path.stem for path in examples(subject))}" for subject in SUBJECTS)
    return "\n".join(textwrap.fill(line, 100, subsequent_indent=" " * 14) for line in lines)


def main(task: str = "", *arguments: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script must explain itself on an old Python
        sys.exit("rbfpde needs Python 3.11 or later.")
    scripts = {
        name: path
        for subject in SUBJECTS
        for path in examples(subject)
        for name in (path.stem, f"{subject}/{path.stem}")
    }
    if task == "test":
        install("[test]")
        run(PYTHON, "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", *arguments)
    elif task == "lint":
        install("[lint]")
        run(PYTHON, "-m", "ruff", "check")
        run(PYTHON, "-m", "ruff", "format", "--check")
        run(PYTHON, "-m", "mypy")
    elif task == "docs":
        install("[docs]")
        run(PYTHON, "-m", "sphinx", "-W", "--keep-going", "-b", "html", "docs", "build/site", *arguments)
        print(f"Open {ROOT / 'build' / 'site' / 'index.html'} in a browser.")
    elif task in scripts:
        install("")
        # With the checkout on the path, a script finds the reference solutions in problems/known.
        search = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        run(PYTHON, str(scripts[task]), *arguments, PYTHONPATH=search)
    elif (PROBLEMS / f"{task}.py").is_file():
        install(
            "[mpi]" if task == "benchmarks/ranks" else "[peers]" if task.startswith("benchmarks/") else ""
        )
        run(PYTHON, "-m", "problems." + task.replace("/", "."), *arguments)
    else:
        sys.exit(f"{__doc__}\nThe problems, by subject:\n{listing()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
