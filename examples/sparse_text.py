"""Classify news articles after projecting their sparse word counts.

The data folder has one folder of text files for each topic, as in the raw text of the
BBC data set at http://mlg.ucd.ie/datasets/bbc.html (articles by the BBC, collected by
Greene and Cunningham, 2006). It may instead hold the counts as bbc_counts.npz, from
scipy.sparse.save_npz, and the topics as the array "y" of bbc_labels.npz.
"""

import numpy as np
from _common import print_table, run
from scipy import sparse
from sklearn.datasets import load_files
from sklearn.feature_extraction.text import CountVectorizer, TfidfTransformer
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.random_projection import SparseRandomProjection

from skfastproj import CodeMatrixProjection, SparseSignProjection
from skfastproj.diagnostics import pairwise_distortion


def load(data):
    """Return the word counts and the topics."""
    if (data / "bbc_counts.npz").exists():
        return sparse.load_npz(data / "bbc_counts.npz"), np.load(data / "bbc_labels.npz")["y"]
    articles = load_files(data, encoding="latin-1", allowed_extensions=[".txt"])
    if not articles.data:
        raise FileNotFoundError(f"{data} has no folders of .txt files.")
    return CountVectorizer().fit_transform(articles.data), articles.target


def main(data, small=False):
    """Return each method's accuracy, and its distortion of the test articles."""
    counts, topics = load(data)
    step, size = (5, 256) if small else (1, 1024)
    train, test, y_train, y_test = train_test_split(counts[::step], topics[::step], random_state=0)
    weighting = TfidfTransformer(sublinear_tf=True).fit(train)
    train, test = weighting.transform(train), weighting.transform(test)

    projections = {
        "No projection": FunctionTransformer(),
        "SparseRandomProjection": SparseRandomProjection(size, dense_output=True, random_state=0),
        "SparseSignProjection": SparseSignProjection(size, random_state=0),
        "CodeMatrixProjection": CodeMatrixProjection(size, random_state=0),
    }
    results, table = {}, []
    for name, projection in projections.items():
        model = make_pipeline(projection, RidgeClassifier()).fit(train, y_train)
        accuracy = model.score(test, y_test)
        distortion = pairwise_distortion(projection, test, n_pairs=5000, random_state=0)
        results[name] = accuracy, distortion
        table.append([name, accuracy, distortion.rms, distortion.worst])

    print(f"{train.shape[0]} articles to train on; {train.shape[1]} words to {size} components")
    print_table(["method", "accuracy", "RMS distortion", "worst distortion"], table)
    return results


if __name__ == "__main__":
    run(main)
