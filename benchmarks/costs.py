"""What the machinery costs: parsing, a round's overhead, start-up, and time and memory by rows."""

import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path

from common import SETS, blocks, ours, publish, remembered, timed

import mrlinear
from mrlinear.data.blocks import Prepared
from mrlinear.kernels.libsvm import parse_libsvm


def parsing(folder):
    """MB/s on one core, the best of five, on a chunk such as a task parses."""
    rates = {}
    for name in SETS:
        with (folder / f"{name}.train.svm").open("rb") as file:
            text, seconds = file.read(4 << 20) + file.readline(), []
        for _ in range(5):
            started = time.perf_counter()
            parse_libsvm(text)
            seconds.append(time.perf_counter() - started)
        rates[name] = len(text) / min(seconds) / 1e6
    return rates


def overhead(folder):
    """The median coordination time of a `pool` round with 16 blocks."""
    seconds = {}
    for name in "flights", "wordnet":
        with warnings.catch_warnings(action="ignore"):
            options = {"solver": "admm", "max_rounds": 9, "tol": 1e-12, "workers": 2}
            history = mrlinear.train(blocks(folder, name, 16), **options).history
        seconds[name] = statistics.median(entry["coordination_seconds"] for entry in history)
    return seconds


def scaling(folder):
    """kappa once and ten times over, in blocks of the same size."""
    figures = {}
    for copies in 1, 10:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            files = [folder / "kappa.train.svm"] * copies
            preparing, _ = ours("prepare", *files, "-o", f"{scratch}/b", "--blocks", 2 * copies)
            training, summary = ours(
                "train", f"{scratch}/b", "-o", f"{scratch}/m", "-C", 1 / copies
            )
            history, sizes = (
                mrlinear.load(f"{scratch}/m").history,
                Prepared.load(f"{scratch}/b").files,
            )
        figures[copies] = {
            "seconds": preparing + training,
            "rounds": summary["rounds"],
            "memory": max(entry["mapper_memory"] for entry in history) / 1e6,
            "block": max(file.size for file in sizes) / 1e6,
        }
    return figures


def capped(folder):
    """From text to model, with each process's address space capped at a quarter of the data."""
    import resource

    cap = 800_000_000
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        files = [folder / "kappa.train.svm"] * 10
        seconds, summary = ours(
            "train", *files, "-o", Path(scratch, "m"), "--blocks", 40,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
        )  # fmt: skip
    assert summary["converged"]
    return {
        "cap": cap / 1e6,
        "data": summary["rows"] * summary["features"] * 8 / 1e6,
        "seconds": seconds,
    }


def start_up(folder):
    return min(timed([Path(sys.executable).with_name("mrlinear"), "--help"])[0] for _ in range(5))


def main(folder):
    rates, rounds, sizes, cap, helping = (
        remembered(folder, f"costs-{measure.__name__}", lambda measure=measure: measure(folder))
        for measure in (parsing, overhead, scaling, capped, start_up)
    )
    rows = [
        ["LIBSVM parsing, MB/s on one core", ", ".join(f"{n} {r:.0f}" for n, r in rates.items())],
        [
            "A `pool` round beyond its arithmetic, 16 blocks",
            ", ".join(f"{n} {s:.3f} s" for n, s in rounds.items()),
        ],
        ["`mrlinear --help`", f"{helping:.2f} s"],
        *(
            [
                f"kappa {'once' if n == '1' else 'ten times over'}, prepare and train",
                f"{s['seconds']:.1f} s, {s['rounds']} rounds; "
                f"a task peaks at {s['memory']:.0f} MB with a block of {s['block']:.0f} MB",
            ]
            for n, s in sizes.items()
        ),
        [
            f"{cap['data']:.0f} MB of blocks, each process capped at {cap['cap']:.0f} MB",
            f"converges in {cap['seconds']:.0f} s",
        ],
    ]
    publish("benchmarks.md", "costs", ["What", "Measured"], rows)
