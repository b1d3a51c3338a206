"""Seconds to within 1e-4 of the logistic optimum, side by side with the peers."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import peers
from common import (
    MARK,
    OPTIMA,
    SETS,
    blocks,
    error,
    figure,
    matrix,
    ours,
    publish,
    remembered,
    save,
    weights_of,
)

import mrlinear

# Seconds for all of a peer's tries on one set.
LIMITS = {"liblinear-train": 200, "liblinear-multicore": 150, "spark": 300}
OTHER_LIMIT = 45


def measure_ours(folder, name):
    """The best of three runs, with defaults: these also prove the gap, which no peer does."""
    X, y = matrix(folder, name)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        path, whole, fits = f"{scratch}/model", [], []
        for _ in range(3):
            whole.append(ours("train", folder / f"{name}.train.svm", "-o", path)[0])
        missed = error(X, y, name, weights_of(mrlinear.load(path), X.shape[1]))
        test = ours("evaluate", path, folder / f"{name}.test.svm")[1]
        for _ in range(3):
            seconds, summary = ours("train", blocks(folder, name), "-o", path)
            history = mrlinear.load(path).history
            # An entry has the objective of the weights from the round before.
            far = [entry["objective"] > OPTIMA[name]["logistic"] * (1 + MARK) for entry in history]
            taken = [entry["seconds"] for entry in history]
            fits.append((sum(taken), sum(taken[: sum(far)]), seconds))
    rounds, unproven, prepared = min(fits)
    times = {"whole": min(whole), "prepared": prepared, "rounds_only": rounds, "unproven": unproven}
    return summary | times | {"error": missed, "log_loss": test["log_loss"]}


def measure_peer(folder, name, peer):
    """Its best time at the mark, or else its last try within the limit."""
    limit = LIMITS.get(peer, OTHER_LIMIT)
    command = [sys.executable, Path(__file__).with_name("peers.py"), peer, folder, name]
    if peer == "liblinear-train":  # each try reads the file, so begin near its sibling's tolerance
        sibling = remembered(folder, f"liblinear-multicore-{name}", None)
        command.append(str(3.4 * float(sibling["setting"].split()[1])))
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            output, _ = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            output, _ = process.communicate()
    if process.returncode not in (0, -signal.SIGKILL):
        sys.exit(f"{peer} failed on {name}")
    tries = [json.loads(line) for line in output.splitlines() if line.startswith(b"{")]
    return {"limit": limit} | best([*filter(reached, tries)] or tries[-1:] or [{}])


def reached(result):
    return result.get("error", 1) <= MARK


def best(results):
    """The quickest of those that reached the mark, or else the nearest."""
    return min(
        results, key=lambda r: (0, r["seconds"]) if reached(r) else (1, r.get("error", 1e99))
    )


def cell(result, against):
    if "error" not in result:
        return f"no fit in {result['limit']} s"
    passes = f", {result['passes']} passes" if "passes" in result else ""
    if not reached(result):
        return f"missed: {result['error']:.0e} after {result['seconds']:.0f} s{passes}"
    ratio = result["seconds"] / against
    return f"{result['seconds']:.2f} s, **{ratio:.1f}x** ({result['setting']}{passes})"


def main(folder):
    files, memory, clusters, online, bars = [], [], [], [], {}
    for name in SETS:
        we = remembered(folder, f"ours-{name}", lambda name=name: measure_ours(folder, name))
        assert we["converged"] and we["error"] <= MARK
        found = {
            peer: remembered(
                folder, f"{peer}-{name}", lambda p=peer, n=name: measure_peer(folder, n, p)
            )
            for peer in peers.PEERS
            if peers.applies(peer, name)
        }
        vw = remembered(folder, f"vw-{name}", lambda name=name: peers.vowpal_wabbit(folder, name))
        sklearn, dask = (
            best([result for peer, result in found.items() if peer.startswith(family)])
            for family in ("sklearn", "dask")
        )
        how = f"{we['solver']}, {we['rounds']} rounds"
        whole, fit, prepared = we["whole"], we["rounds_only"], we["prepared"]
        files.append(
            [
                name,
                f"{whole:.2f} s ({how})",
                f"{we['error']:.0e}",
                cell(found["liblinear-train"], whole),
            ]
        )
        memory.append(
            [name, f"{fit:.2f} s", cell(found["liblinear-multicore"], fit), cell(sklearn, fit)]
        )
        clusters.append(
            [
                name,
                f"{fit:.2f} s, {we['rounds']} passes",
                f"{we['unproven']:.2f} s",
                f"{prepared:.2f} s",
                *(cell(result, fit) for result in (found["spark"], dask)),
            ]
        )
        online.append(
            [
                name,
                *(
                    f"{r['log_loss']:.4f} in {s:.1f} s"
                    for r, s in ((we, whole), (vw, vw["seconds"]))
                ),
            ]
        )
        bars[name] = whole, found["liblinear-train"].get("seconds", 0)
    page = "benchmarks.md"
    publish(page, "files", ["Set", "mrlinear", "Its error", "liblinear-train"], files)
    publish(page, "memory", ["Set", "mrlinear", "LIBLINEAR multicore", "scikit-learn"], memory)
    publish(
        page,
        "clusters",
        ["Set", "mrlinear", "Before the proof", "Whole process", "Spark MLlib", "dask-glm"],
        clusters,
    )
    publish(page, "online", ["Set", "mrlinear", "Vowpal Wabbit"], online)

    plot, [[axes]] = figure(1, 1)
    plot.set_figwidth(7)
    for side, label in enumerate(["mrlinear", "liblinear-train"]):
        places = [place + 0.4 * side - 0.2 for place in range(len(bars))]
        drawn = axes.barh(places, [pair[side] for pair in bars.values()], 0.38, label=label)
        axes.bar_label(drawn, fmt=" %.1f")
    axes.set(yticks=range(len(bars)), yticklabels=list(bars), xlabel="seconds from file to model")
    axes.invert_yaxis()
    axes.legend(frameon=False)
    save(plot, "speed")
