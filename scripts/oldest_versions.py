"""Print pip constraints that pin each dependency to the lower bound in pyproject.toml."""

import re
import tomllib
from itertools import chain
from pathlib import Path

# Several gigabytes, and built for particular CUDA drivers.
LEFT_FREE = ("torch", "torchvision")

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
        bound = re.match(r"([\w.-]+)>=([\w.]+)", requirement)
        if bound and bound[1] not in LEFT_FREE:
            print(f"{bound[1]}=={bound[2]}")
