"""Runs the gallery scripts named on the command line, or all of them, and keeps a small picture of each."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
WIDTH = 640
WIDER = {"at_a_glance": 1100}  # it leads the README
COLOURS = 256


def shrink(picture: Path, name: str) -> None:
    with Image.open(picture) as image:
        small = image.convert("RGB")
    width = WIDER.get(name, WIDTH)
    small.thumbnail((width, width), Image.Resampling.LANCZOS)
    # The default method drops rare colours, such as the top of a colour bar.
    reduced = small.quantize(COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    reduced.save(DOCS / "pictures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for script in named or sorted(DOCS.parent.glob("gallery/*.py")):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, script], cwd=folder, check=True)
            shrink(max(Path(folder).glob("*.png")), script.stem)
