"""Face recognition on sketched principal components, beside exact ones.

This is the last experiment of Ubaru, Mazumdar and Saad, "Low rank approximation and
decomposition of large matrices using error correcting codes": five images of each of
40 people to train on, five to test on, and linear discriminant analysis.

The data folder holds s1/1.pgm to s40/10.pgm, in itself or in any folder below. They are
the Database of Faces of AT&T Laboratories Cambridge (Samaria and Harter, 1994), at
https://cam-orl.co.uk/facedatabase.html.
"""

import numpy as np
from _common import finish, new_figure, print_table, run
from PIL import Image
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from skfastproj import SketchedPCA, SRMProjection

# The paper's Algorithm 1: one sketch and no iteration.
ONE_SKETCH = {"svd_solver": "randomized", "iterated_power": 0, "n_oversamples": 10}
METHODS = {
    "Dual BCH": {"sketch": "code", **ONE_SKETCH},
    "Gaussian": {"sketch": "gaussian", **ONE_SKETCH},
    "SRFT": {"sketch": SRMProjection(basis="fft"), **ONE_SKETCH},
    "Krylov": {"svd_solver": "krylov"},
    "Exact PCA": {"svd_solver": "full"},
}


def load(data):
    """Return the images, indexed by person, pose, row and column."""
    first = next(data.rglob("s1/1.pgm"), None)
    if first is None:
        raise FileNotFoundError(f"There is no s1/1.pgm under {data}.")
    folders = [first.parent.with_name(f"s{person}") for person in range(1, 41)]
    return np.array([[_read(folder / f"{i}.pgm") for i in range(1, 11)] for folder in folders])


def _read(path):
    with Image.open(path) as image:
        return np.asarray(image, dtype=float)


def main(data, small=False, output=None):
    """Return, for each method and rank, the errors of each trial among 200 test images."""
    faces = load(data)[..., ::2, ::2] if small else load(data)
    ranks, n_trials = ([10, 40], 1) if small else ([10, 20, 30, 40], 20)
    train, test = faces[:, :5].reshape(200, -1), faces[:, 5:].reshape(200, -1)
    people = np.repeat(np.arange(40), 5)

    def count_errors(rank, options, seed):
        pca = SketchedPCA(rank, random_state=seed, **options)
        model = make_pipeline(pca, LinearDiscriminantAnalysis()).fit(train, people)
        return np.sum(model.predict(test) != people)

    errors = {}
    for name, options in METHODS.items():
        seeds = range(n_trials if "sketch" in options else 1)
        errors[name] = np.array([[count_errors(k, options, s) for s in seeds] for k in ranks])
    print(f"Errors among 200 test images; for the sketches, the mean of {n_trials} trials")
    means = [table.mean(axis=1) for table in errors.values()]
    print_table(["rank", *errors], zip(ranks, *means, strict=True))

    figure, (left, right) = new_figure(2)
    for i, (name, table) in enumerate(errors.items()):
        places = np.arange(len(ranks)) + (i - 2) * 0.17
        spread = table.std(axis=1) if table.shape[1] > 1 else None
        left.bar(places, table.mean(axis=1), 0.17, yerr=spread, label=name)
    left.set_xticks(range(len(ranks)), ranks)
    left.set(xlabel="Rank", ylabel="Errors among 200 images", title="Mean and standard deviation")
    left.margins(y=0.25)
    left.legend(ncols=3, fontsize="small")

    shown = [SketchedPCA(40, random_state=0, **METHODS[name]) for name in ("Exact PCA", "Dual BCH")]
    strips = [pca.fit(train).components_[:4].reshape(4, *faces.shape[2:]) for pca in shown]
    right.imshow(np.vstack([np.hstack(strip) for strip in strips]), cmap="gray")
    right.set_title("Eigenfaces: exact (top), dual BCH (bottom)")
    right.set_axis_off()
    finish(figure, output, __file__)
    return errors


if __name__ == "__main__":
    run(main)
