"""Print pip constraints that hold each dependency at the lower bound that pyproject.toml gives it."""

import re
import tomllib
from pathlib import Path


def pins(pyproject: Path) -> list[str]:
    project = tomllib.loads(pyproject.read_text("utf-8"))["project"]
    extras = project["optional-dependencies"].values()
    requirements = project["dependencies"] + [requirement for extra in extras for requirement in extra]
    bounds = (re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", requirement) for requirement in requirements)
    return sorted({f"{bound[1]}=={bound[2]}" for bound in bounds if bound})


if __name__ == "__main__":
    print(*pins(Path(__file__).parent.parent / "pyproject.toml"), sep="\n")
