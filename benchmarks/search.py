"""Measures how often each method finds the best known design, and what workers and design for yield gain.

To run only some parts, name them: python benchmarks/search.py auto peers workers yield
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from common import REFERENCE, ROOT, report

from wavefit.studies import compare, evaluate, run

# The methods that are compared with `auto`, and their budgets of trials.
PEERS = {"optuna:tpe": 500, "nevergrad:TwoPointsDE": 3000, "scipy:differential-evolution": None}
# Its best design is sparse and narrow, beside a wide basin that is 74% worse.
TWELVE_LAYERS = {
    "name": "wr90_twelve_layers",
    "a_mm": 22.86,
    "eps_r": [2.1, 3.8, 9.6, 2.1, 6, 1, 2.1, 9.6, 9.6, 1, 9.6, 9.6],
    "load_impedance": 0.34,
    "band_GHz": [9.0218, 11.5782],
    "max_thickness_mm": 15,
    "best_mean_s11": 0.002507,
}


def problems() -> dict[str, tuple[dict[str, Any], float]]:
    """Each study and its best known objective, by name."""
    found = {}
    for case in [*REFERENCE["problems"], TWELVE_LAYERS]:
        layers = [
            {"eps_r": e, "thickness": {"min": 0, "max": f"{case['max_thickness_mm']} mm"}}
            for e in case["eps_r"]
        ]
        device = {
            "guide": {"a": f"{case['a_mm']} mm", "b": "5 mm"},
            "layers": layers,
            "load": {"impedance": case["load_impedance"]},
        }
        goal = {"minimize": "s11", "band": [f"{f} GHz" for f in case["band_GHz"]]}
        found[case["name"]] = (
            {"device": {"kind": "layer_stack"} | device, "goals": [goal]},
            case["best_mean_s11"],
        )
    for count in (10, 20):
        layers = [
            {"eps_r": n * n, "thickness": {"min": 0, "max": "214.29 nm"}} for n in (1.8, 1.4) * (count // 2)
        ]
        device = {"kind": "layer_stack", "guide": "tem", "layers": layers, "load": {"eps_r": 1.8**2}}
        goal = {"maximize": "reflectance", "at": [f"{299792458 / 600e-9} Hz"]}
        found[f"bragg_{count}"] = (
            {"device": device, "goals": [goal]},
            REFERENCE["bragg"]["best_cost"][str(count)] - 1,
        )
    return found


def successes(name: str, method: str, seeds: int, trials: int | None = None) -> int:
    """Count the seeds that end within 1% of the best known objective."""
    study, best = problems()[name]
    with tempfile.TemporaryDirectory() as out:
        results = compare(study, [method], seeds, out, trials=trials, workers=2, track=False)
    # A mirror's objective is −R, and the 1% applies to 1 − R.
    count = sum(result.objective - best <= 0.01 * (best if best > 0 else 1 + best) for result in results)
    print(
        f"{name:18} {method:29} {count}/{seeds}, median "
        f"{np.median([r.search_seconds for r in results]):.1f} s",
        flush=True,
    )
    return count


def auto() -> None:
    fewest = min(successes(name, "auto", 10) for name in problems())
    report(f"auto: at least {fewest} of 10 seeds on every problem", "9", fewest >= 9)


def peers() -> None:
    for method, trials in PEERS.items():
        total = sum(successes(case["name"], method, 5, trials) for case in REFERENCE["problems"])
        print(f"{method}: {total} of 25")


def workers() -> None:
    with tempfile.TemporaryDirectory() as out:
        Path(out, "model.py").write_text(
            "import time\n\ndef cost(x, y, z):\n    end = time.process_time() + 0.05\n"
            "    while time.process_time() < end:\n        pass\n"
            "    return (1 - x) ** 2 + 100 * (y - x * x) ** 2 + z * z\n"
        )
        device = {
            "kind": "python",
            "function": "model.py:cost",
            "inputs": dict.fromkeys("xyz", {"min": -2, "max": 2}),
        }
        Path(out, "study.json").write_text(json.dumps({"device": device, "goals": [{"minimize": "value"}]}))
        for method in ("auto", "scipy:differential-evolution"):
            one, two = (
                run(Path(out, "study.json"), out, method=method, trials=300, workers=n, track=False)
                for n in (1, 2)
            )
            assert one.parameters == two.parameters
            ratio = one.search_seconds / two.search_seconds
            report(
                f"{method}, 50 ms of CPU a trial: two workers {ratio:.2f}× faster, start-up included",
                "1.6×",
                ratio >= 1.6,
            )


def yield_() -> None:
    study = yaml.safe_load((ROOT / "configs" / "layer_yield.yaml").read_text(encoding="utf-8"))
    shares = []
    with tempfile.TemporaryDirectory() as out:
        for maximize in (False, True):
            design = run(study | {"yield": {"maximize": maximize}}, out, track=False).design
            shares.append(evaluate(design.with_search(seed=1)).to_dict()["yield"])
    rises = shares[1]["interval"][0] > shares[0]["interval"][1]
    report(f"Yield on fresh samples: {shares[0]['shown']}, then {shares[1]['shown']}", "a rise", rises)


if __name__ == "__main__":
    parts = {"auto": auto, "peers": peers, "workers": workers, "yield": yield_}
    for part in sys.argv[1:] or parts:
        parts[part]()
