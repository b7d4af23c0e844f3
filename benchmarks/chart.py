"""Draw the README's chart from the headline table of the manual.

python -m benchmarks.chart
"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

DOCS = Path(__file__).parents[1] / "docs"

COLOURS = {"real": "tab:orange", "synthetic": "tab:blue"}


def headline_rows() -> list[tuple[str, str, list[float]]]:
    """Return each row of the first table: its kind of data, a label, and a median and its range."""
    table = re.search(r"(^\|.*\n)+", (DOCS / "benchmarks.md").read_text("utf-8"), re.M)[0]
    rows = [line.replace("`", "").strip("| ").split(" | ") for line in table.splitlines()[2:]]
    return [
        (kind, f"{job}\nagainst {peer}", [float(x) for x in re.findall(r"[\d.]+", figures)])
        for kind, job, peer, figures in rows
    ]


def main() -> None:
    """Save the chart."""
    rows = headline_rows()
    figure, axes = plt.subplots(figsize=(7.5, 0.9 + 0.45 * len(rows)), layout="constrained")
    for kind, colour in COLOURS.items():
        labels, figures = zip(*(row[1:] for row in rows if row[0] == kind), strict=True)
        median, low, high = np.transpose(figures)
        style = {"color": colour, "height": 0.6, "label": f"{kind} data"}
        bars = axes.barh(labels, median - 1, left=1, xerr=[median - low, high - median], **style)
        axes.bar_label(bars, [f"{ratio:g}×" for ratio in median], padding=3)
    axes.set(xscale="log", xlim=(1, 80), xlabel="speed-up on two cores: median and range")
    axes.set_xticks(ticks := [1, 2, 5, 10, 20, 50], [f"{tick}×" for tick in ticks])
    axes.invert_yaxis()
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=100)


if __name__ == "__main__":
    main()
