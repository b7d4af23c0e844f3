"""Draw the README's chart from the headline table of the manual.

python -m benchmarks.chart
"""

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"


def headline_rows() -> list[tuple[str, float]]:
    """Return a label and a speed-up for each row of the first table."""
    table = re.search(r"(^\|.*\n)+", (DOCS / "benchmarks.md").read_text("utf-8"), re.M)[0]
    rows = [line.replace("`", "").strip("| ").split(" | ") for line in table.splitlines()[2:]]
    return [(f"{ours}\n{job}", float(ratio.rstrip("×"))) for ours, _, job, ratio in rows]


def main() -> None:
    """Save the chart."""
    labels, ratios = zip(*headline_rows(), strict=True)
    figure, axes = plt.subplots(figsize=(7.5, 0.9 + 0.5 * len(labels)), layout="constrained")
    bars = axes.barh(labels, ratios, height=0.6)
    axes.bar_label(bars, [f"{ratio:g}×" for ratio in ratios], padding=3)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xlabel("times as fast as scikit-learn (the line), on two cores")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=100)


if __name__ == "__main__":
    main()
