"""The settings of sphinx-gallery, which makes the gallery by running the scripts of problems/.

sphinx-gallery runs a script in its own folder. So it is given copies under build/, and the files that the
scripts write stay out of the source tree. It runs a script again only if that script has changed: delete
docs/examples to run them all.
"""

import shutil
import sys
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from sphinx_gallery.scrapers import figure_rst

ROOT = Path(__file__).resolve().parents[2]
PROBLEMS, COPIES = ROOT / "problems", ROOT / "build" / "gallery"
SUBJECTS = {
    "heat": "nafems_t4",
    "mechanics": "cantilever",
    "flow": "cavity",
    "scalar": "plate_with_hole",
    "waves": "vibrating_membrane",
    "evolution": "burgers",
    "regression": "curve",
}
"""The subjects in their order, each with the example that a newcomer should read first."""
LEFT_OUT = ("comparison", "digits", "griewank", "mnist", "polynomial")
"""A shared module, and the regression experiments that draw nothing and take long or need a download."""


def copy_scripts() -> None:
    shutil.rmtree(COPIES, ignore_errors=True)
    for subject in SUBJECTS:
        shutil.copytree(PROBLEMS / subject, COPIES / subject, ignore=shutil.ignore_patterns("output", "__*"))
    shutil.copy(PROBLEMS / "GALLERY_HEADER.rst", COPIES)


def subject_order(folder: str) -> int:
    return list(SUBJECTS).index(Path(folder).name)


def script_order(filename: str) -> tuple[bool, str]:
    return Path(filename).stem not in SUBJECTS.values(), filename


def written_pictures(block: Any, block_vars: dict[str, Any], gallery_conf: dict[str, Any]) -> str:
    """Show the picture that a script wrote to output/, and its animation if it wrote one."""
    plt.close("all")
    script, shown = Path(block_vars["src_file"]), []
    picture = script.parent / "output" / f"{script.stem}.png"
    for path in [picture, *picture.parent.glob(f"{script.stem}.gif")]:
        target = Path(next(block_vars["image_path_iterator"])).with_suffix(path.suffix)
        shutil.copy(path, target)
        shown.append(figure_rst([str(target)], gallery_conf["src_dir"], script.stem.replace("_", " ")))
    return "\n".join(shown)


# A page shows a script's warning without the path of the machine that built it.
warnings.formatwarning = lambda message, category, *place, **more: f"{category.__name__}: {message}\n"
copy_scripts()
sys.path.append(str(ROOT))  # Some scripts import problems.known.

sphinx_gallery_conf = {
    "examples_dirs": "../build/gallery",
    "gallery_dirs": "examples",
    "filename_pattern": r"\.py$",
    "ignore_pattern": rf"\b({'|'.join(LEFT_OUT)})\.py$",
    "subsection_order": "gallery.subject_order",
    "within_subsection_order": "gallery.script_order",
    "image_scrapers": ("gallery.written_pictures",),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
}
