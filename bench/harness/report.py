"""Figures beside their targets, as Markdown tables."""

from collections.abc import Iterable
from dataclasses import dataclass

KIB = 2**10
MIB = 2**20


@dataclass(frozen=True)
class Row:
    measure: str
    figure: str
    target: str = ""
    met: bool | None = None
    detail: str = ""


def table(title: str, rows: Iterable[Row]) -> None:
    """Prints each row as soon as it has been measured."""
    print(f"\n## {title.capitalize()}\n")
    print("| Measure | Figure | Target | Result | Detail |\n|---|---|---|---|---|", flush=True)
    for row in rows:
        result = {True: "met", False: "**missed**", None: ""}[row.met]
        print(f"| {row.measure} | {row.figure} | {row.target} | {result} | {row.detail} |", flush=True)


def mib(size: float) -> str:
    return f"{size / MIB:.1f} MiB"


def flat_memory(measure: str, samples: list[int], spacing: str) -> Row:
    """Flat: the peak of the second half is within 10% of that of the first, in which caches fill."""
    half = len(samples) // 2
    growth = max(samples[half:]) / max(samples[:half]) - 1
    series = ", ".join(f"{sample / MIB:.0f}" for sample in samples)
    figure = f"{mib(samples[-1])}, {growth:+.1%} in the second half"
    return Row(measure, figure, "flat (under +10%)", growth < 0.1, f"MiB {spacing}: {series}")
