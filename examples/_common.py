"""What the examples share: the command line, figures, timing and photographs."""

import argparse
import inspect
import sys
import time
from pathlib import Path

import numpy as np
from sklearn.datasets import load_sample_images


def run(main):
    """Call `main` with the options that its signature names, from the command line."""
    accepted = inspect.signature(main).parameters
    parser = argparse.ArgumentParser(
        description=sys.modules[main.__module__].__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    if "data" in accepted:
        parser.add_argument("data", type=_folder, help="the folder that holds the data")
    if "file" in accepted:
        parser.add_argument("file", nargs="?", type=Path, help="the file that holds the data")
    parser.add_argument("--small", action="store_true", help="use sizes that take a few seconds")
    if "output" in accepted:
        parser.add_argument(
            "--output", type=Path, metavar="DIR", help="save the plot there instead of showing it"
        )
    try:
        main(**vars(parser.parse_args()))
    except FileNotFoundError as error:
        parser.error(f"{error} See --help for where to get the data.")


def _folder(text):
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text)


def new_figure(n_panels=1):
    """Return a figure and its axes, side by side."""
    import matplotlib.pyplot as plt

    size = (6.4 if n_panels == 1 else 4.8 * n_panels, 3.9)
    return plt.subplots(1, n_panels, figsize=size, layout="constrained")


def finish(figure, output, script):
    """Save a figure in `output` under the script's name, or else show it."""
    import matplotlib.pyplot as plt

    if output is not None:
        Path(output).mkdir(parents=True, exist_ok=True)
        path = Path(output) / f"{Path(script).stem}.png"
        figure.savefig(path, dpi=90)
        print(f"Saved {path}")
    elif figure.canvas.required_interactive_framework:
        plt.show()
    else:
        print("There is no display for the plot; pass --output DIR to save it.")
    plt.close(figure)


def timed(job, *args, repeats=1):
    """Return the least seconds that ``job(*args)`` took, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job(*args)
        times.append(time.perf_counter() - start)
    return min(times), result


def photo_windows(n_windows, side, dtype=np.float64, seed=0):
    """Cut distinct grey windows from scikit-learn's two photographs, one to a row."""
    photos = np.mean(load_sample_images().images, axis=-1, dtype=dtype) / 255
    windows = np.lib.stride_tricks.sliding_window_view(photos, (side, side), axis=(1, 2))
    corners = windows.shape[:3]
    chosen = np.random.default_rng(seed).choice(np.prod(corners), n_windows, replace=False)
    return windows[np.unravel_index(chosen, corners)].reshape(n_windows, -1)


def pixel_regression(n_windows, side, seed=0):
    """Return X and y for predicting each window's middle pixel from its others."""
    windows, middle = photo_windows(n_windows, side, seed=seed), side // 2 * (side + 1)
    return np.delete(windows, middle, axis=1), windows[:, middle].copy()


def print_table(header, rows):
    """Print aligned columns, with four significant digits for floats."""
    cells = [[f"{x:.4g}" if isinstance(x, float) else str(x) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    for first, *others in [header, *cells]:
        print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="  ")
