"""Run xograph and each peer on the same input, check the answers, and print the ratios."""

import argparse
import importlib
import json
import os
import pickle
import pkgutil
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import chart

PATIENCE = 1.0  # seconds of repeats for each timing; the best one counts


def all_cases():
    names = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)])]
    scripts = ("__main__", "conditioning")  # the second would load xograph into the peers' runs
    modules = [importlib.import_module(f"benchmarks.{n}") for n in names if n not in scripts]
    return {case.name: case for module in modules for case in getattr(module, "CASES", [])}


def peak_bytes():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def best_time(function):
    """The first call warms up, unless it is so long that warming up cannot matter."""
    times = []
    while not times or (times[0] < 30 and (len(times) < 3 or sum(times[1:]) < PATIENCE)):
        answer = None
        began = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - began)
    return min(times), answer


def measure(case, side):
    """Runs in a process of its own, so that the peak memory is this side's alone."""
    given = case.make()
    if side == "cold":
        began = time.perf_counter()
        case.ours(given)
        return {"cold": time.perf_counter() - began}
    if side == "theirs" and case.prepare:
        given = case.prepare(given)
    function = getattr(case, side)
    seconds, answer = best_time(lambda: function(given))
    result = {"seconds": seconds, "answer": answer, "peak": peak_bytes()}
    if side == "ours" and case.reused:
        result["reused"] = best_time(case.reused(given))[0]
    return result


def in_child(case, side, setting=None):
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result")
        if setting is None:
            cold = side == "cold"
            setting = {"NUMBA_CACHE_DIR": folder} if cold else {"XOGRAPH_COMPILE": "always"}
        command = [sys.executable, "-m", "benchmarks", "--child", case.name, side, str(output)]
        done = subprocess.run(command, env=os.environ | setting, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(
                (done.stderr.strip() or f"status {done.returncode}").splitlines()[-1]
            )
        return pickle.loads(output.read_bytes()) | {"compiled": "compiling" in done.stderr}


def agree(case, ours, theirs):
    if case.compare:
        return bool(case.compare(ours, theirs))
    pairs = zip(*(a if isinstance(a, tuple) else (a,) for a in (ours, theirs)), strict=False)
    return all(
        np.shape(a) == np.shape(b) and np.abs(a - b).max() <= case.tolerance * np.abs(b).max()
        for a, b in pairs
    )


def run(case, cold):
    our_runs, their_runs = [], []
    for setting in case.settings:  # in turn, so that both sides get as many chances of quiet
        found = in_child(case, "ours")
        our_runs.append(in_child(case, "ours") if found["compiled"] else found)  # for its memory
        their_runs.append(in_child(case, "theirs", setting))
    ours, theirs = (min(runs, key=lambda r: r["seconds"]) for runs in (our_runs, their_runs))
    return {
        "work": case.name,
        "peer": case.peer,
        "group": case.group,
        "ours": ours["seconds"],
        "theirs": theirs["seconds"] / case.share,
        "ratio": theirs["seconds"] / case.share / ours["seconds"],
        "reused": min(r["reused"] for r in our_runs) if case.reused else None,
        "cold": in_child(case, "cold")["cold"] if cold else None,
        "our_peak": ours["peak"],
        "their_peak": theirs["peak"],
        "agree": agree(case, ours["answer"], theirs["answer"]),
    }


def duration(seconds):
    if seconds is None:
        return ""
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{seconds * 1e3:.3g} ms"


def header(cold):
    names = ["Peer's time", "Ours", "Ratio", "Reused tree", *["Cold"] * cold, "MB, ours / peer"]
    return f"| Work | Peer | {' | '.join(names)} |\n|---|---|{'--:|' * len(names)}"


def line(row):
    cells = [
        row["work"] + ("" if row["agree"] else " **ANSWERS DIFFER**"),
        row["peer"],
        duration(row["theirs"]),
        duration(row["ours"]),
        f"**{row['ratio']:.3g}×**",
        duration(row["reused"]),
        *([duration(row["cold"])] if row["cold"] else []),
        f"{row['our_peak'] / 1e6:.0f} / {row['their_peak'] / 1e6:.0f}",
    ]
    return "| " + " | ".join(cells) + " |"


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "words", nargs="*", help="run the cases whose work or peer has one of these"
    )
    parser.add_argument("--cold", action="store_true", help="also time an empty compile cache")
    parser.add_argument("--json", type=Path, help="write the figures here too")
    parser.add_argument("--chart", type=Path, help="draw the ratios in this picture")
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    options, cases = parser.parse_args(), all_cases()
    if options.child:
        name, side, output = options.child
        Path(output).write_bytes(pickle.dumps(measure(cases[name], side)))
        return 0
    rows = []
    print(header(options.cold))
    for case in cases.values():
        if not options.words or any(word in f"{case.name} {case.peer}" for word in options.words):
            try:
                rows.append(run(case, options.cold))
                print(line(rows[-1]), flush=True)
            except RuntimeError as error:
                print(f"| {case.name} | {case.peer} | not run: {error} |", flush=True)
    for group in dict.fromkeys(row["group"] for row in rows if row["group"]):
        ratios = [row["ratio"] for row in rows if row["group"] == group]
        mean = statistics.geometric_mean(ratios)
        print(f"\n{group}: {mean:.3g}× in the geometric mean, and {min(ratios):.3g}× at worst")
    if options.json:
        options.json.write_text(json.dumps(rows, indent=1))
    if options.chart:
        chart.draw(rows, options.chart)
    return 0 if all(row["agree"] for row in rows) else 1


if __name__ == "__main__":
    raise SystemExit(main())
