"""MNIST by 5000 logistic neurons: all ten digits in one fit, or one digit against the rest.

python problems/regression/mnist.py FOLDER     # holds the four IDX files, gzipped or not
python problems/regression/mnist.py openml     # downloads it with scikit-learn
"""

import argparse
import gzip
import time
from pathlib import Path

import numpy as np
from comparison import Split
from sklearn import ensemble
from sklearn.datasets import fetch_openml

from rbfpde import NeighborhoodClassifier

PAPER = (99.77, 99.81, 99.39, 99.36, 99.42, 99.44, 99.63, 99.30, 99.19, 99.05)  # one fit a digit


def read_idx(folder: Path, stem: str) -> np.ndarray:
    paths = sorted(path for path in folder.glob(f"{stem}*ubyte*") if path.is_file())
    if not paths:
        raise SystemExit(f"{folder} holds no IDX file named {stem}...ubyte or {stem}...ubyte.gz")
    content = paths[0].read_bytes()
    content = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    if content[:3] != b"\0\0\x08":
        raise SystemExit(f"{paths[0]} is not an IDX file of bytes")
    shape = np.frombuffer(content, ">u4", content[3], 4)
    return np.frombuffer(content, np.uint8, offset=4 + 4 * len(shape)).reshape(shape)


def read(source: str) -> Split:
    if source == "openml":
        images, labels = fetch_openml("mnist_784", version=1, return_X_y=True, as_frame=False)
        return images[:60_000], labels[:60_000].astype(int), images[60_000:], labels[60_000:].astype(int)
    stems = ("train-images", "train-labels", "t10k-images", "t10k-labels")
    images, labels, tests, truth = (read_idx(Path(source), stem) for stem in stems)
    return images.reshape(len(images), -1), labels, tests.reshape(len(tests), -1), truth


def main(source: str, digit: int | None = None, neurons: int = 5000, peers: bool = False) -> dict[str, float]:
    images, labels, tests, truth = read(source)
    if digit is not None:  # the rest count as -1
        labels, truth = (np.where(y == digit, digit, -1) for y in (labels, truth))
    digits = range(10) if digit is None else [digit]
    models = {"rbfpde": NeighborhoodClassifier("logistic", neurons)}
    if peers:
        models["random forest"] = ensemble.RandomForestClassifier(261, random_state=0)  # the paper's size
        models["gradient boosting"] = ensemble.HistGradientBoostingClassifier(max_iter=200, random_state=0)
    print(f"{'% right against the rest':26}" + "".join(f"{d:7}" for d in digits) + "    all  fit, CPU s")
    print(f"{'paper':26}" + "".join(f"{PAPER[d]:7.2f}" for d in digits))
    results = {}
    for name, model in models.items():
        start = time.process_time()
        model.fit(images, labels)
        seconds, predicted = time.process_time() - start, model.predict(tests)
        results[name] = float(np.mean(predicted == truth))
        each = "".join(f"{100 * np.mean((predicted == d) == (truth == d)):7.2f}" for d in digits)
        print(f"{name:26}{each}{100 * results[name]:7.2f}{seconds:12.0f}", flush=True)
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("source")
    parser.add_argument("--digit", type=int, choices=range(10))
    parser.add_argument("--neurons", type=int, default=5000)
    parser.add_argument("--peers", action="store_true", help="also fit a random forest and gradient boosting")
    main(**vars(parser.parse_args()))
