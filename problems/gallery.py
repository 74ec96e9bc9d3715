"""Run the scripts that docs/gallery.md shows, and renew their pictures. Name some to run only those."""

import importlib
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main(*names: str) -> None:
    for name in names or re.findall(r"images/(\w+)\.png", (DOCS / "gallery.md").read_text(encoding="utf-8")):
        importlib.import_module(f"problems.{name}").main()
        plt.close("all")
        with Image.open(f"output/{name}.png") as picture:
            picture.thumbnail((720, 480))
            picture.convert("RGB").quantize(128).save(DOCS / "images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
