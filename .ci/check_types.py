"""Type-checks a user's scripts with mypy and pyright, and checks that both catch planted slips.

The scripts are those of the manual, and every example rewritten with typed objects. Run this with the Python
of an environment that has wavefit's wheel. The argument is the folder that holds `mypy` and `pyright`.
"""

import contextlib
import json
import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

from wavefit.studies import load_study

ROOT = Path(__file__).resolve().parent.parent
SOUND = """\
from wavefit.forward import DataFile, Guide, Layer, LayerStack, Load, Table, WaveguideObstacles
from wavefit.objectives import LinearSweep, Match, Minimize, Normal, Range
from wavefit.studies import Result
from wavefit.studies import Study, run

layers = [Layer(thickness=1e-3, material="ptfe"), Layer(sheet_resistance=377)]
stack = LayerStack(guide="WR-90", layers=layers, load=Load(impedance=0.3 + 0.1j))
print(stack.layers[0].thickness + 1, Guide(name="WR-75", metal="copper").cutoff)
posts = WaveguideObstacles(guide="WR-75", synthesize={"obstacle": {"type": "post"}, "order": 3})
goals = [
    Minimize("s11", band=["9 GHz", 10e9], reduce="max"),
    Match("s11", to=DataFile(touchstone="a.s2p", port=2), at=LinearSweep(start=9e9, stop=1e10, points=5)),
    Match("s11", to=Table(frequency=[9e9], real=[0], imag=[0]), at=9e9),
]
vary = {"layers.0.thickness": Range("1 mm", 5e-3, tolerance=Normal(sigma="1%"))}
study = Study(stack, goals, vary=vary, search={"trials": 100, "time": "1 min"})
result: Result = run(study)
print(run(study).device.layers[0].eps_r, run("study.yaml").device.obstacles)
print(result.status == "not_met")
print(result.sensitivities)
"""
# Each slip replaces its first text in SOUND by its second, and must be reported on that line.
SLIPS = [
    ("import Result", "import Resutl, Result"),
    ("import DataFile", "import Diaphram, DataFile"),
    ('"not_met"', '"not met"'),
    ("result.sensitivities", "result.sensitivites"),
    ("thickness=1e-3", "thicknes=1e-3"),
    ("thickness=1e-3", 'thickness="1 mm"'),
    ("layers[0].thickness", "layers[0].thicknes"),
    ("device.layers", "device.layer"),
    ('"order"', '"ordre"'),
    ('"trials"', '"trails"'),
    ('reduce="max"', 'reduce="worst"'),
]
# FreeCAD's modules exist only inside FreeCAD.
EXPECTED = re.compile(r'(module named|Import) "(FreeCAD\w*|PySide)"')


def sound_scripts() -> dict[str, str]:
    scripts = {"sound": SOUND}
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))):
        blocks = re.findall(r"```python.*?\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
        scripts |= {f"docs_{page.stem}_{index}": text for index, text in enumerate(blocks)}
    rewrite = runpy.run_path(str(ROOT / "tests" / "typed_scripts.py"))["script"]
    with contextlib.chdir(ROOT / "configs"):
        for path in sorted(Path.cwd().glob("*.yaml")):
            scripts[f"example_{path.stem}"] = rewrite(path, load_study(path))
    return scripts


def output(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode > 1:
        raise SystemExit(done.stdout + done.stderr)
    return done.stdout


def mypy_errors(tools: Path) -> list[tuple[str, int, str]]:
    options = ["--strict-equality", "--check-untyped-defs", "--disable-error-code=import-untyped"]
    text = output(tools / "mypy", *options, "--python-executable", sys.executable, "--output=json", ".")
    found = [json.loads(line) for line in text.splitlines() if line.strip()]
    return [(Path(e["file"]).stem, e["line"], e["message"]) for e in found if e["severity"] == "error"]


def pyright_errors(tools: Path) -> list[tuple[str, int, str]]:
    Path("pyrightconfig.json").write_text('{"reportUnnecessaryComparison": "error"}')
    text = output(tools / "pyright", "--pythonpath", sys.executable, "--outputjson")
    # On its first run, pyright's wrapper reports what it installs.
    found = json.loads(text[re.search(r"^\{$", text, re.MULTILINE).start() :])["generalDiagnostics"]
    errors = [each for each in found if each["severity"] == "error"]
    return [(Path(e["file"]).stem, e["range"]["start"]["line"] + 1, e["message"]) for e in errors]


def main(tools: Path) -> int:
    sound, faults = sound_scripts(), []
    slips = {f"slip_{index}": slip for index, slip in enumerate(SLIPS)}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in (sound | {name: SOUND.replace(*slip) for name, slip in slips.items()}).items():
            Path(f"{name}.py").write_text(text, encoding="utf-8")
        for checker, errors in (("mypy", mypy_errors(tools)), ("pyright", pyright_errors(tools))):
            for name, line, message in errors:
                if name not in slips and not EXPECTED.search(message):
                    faults.append(f"{checker}: {name}, line {line}: {message}")
            for name, (right, wrong) in slips.items():
                planted = (name, SOUND[: SOUND.index(right)].count("\n") + 1)
                if planted not in [error[:2] for error in errors]:
                    faults.append(f"{checker} does not catch {wrong}")
    print("\n".join(faults) or f"mypy and pyright pass {len(sound)} scripts, and catch {len(slips)} slips")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).absolute()))
