"""MkDocs hooks that make a site of pages which are written to be read in the repository.

The README becomes the home page, files that pages link to are copied in, and the API page gains the
docstrings of `simdm_exp.__all__`.
"""

import posixpath
import re
import sys
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
LINK = re.compile(r'(\]\(|<img src=")(?!\w+:|#)([^)"#]+)')

sys.path.insert(0, str(ROOT))
import simdm_exp  # noqa: E402 (it loads nothing until a name is used)


def on_config(config: Any) -> None:
    pages, listed = {page.name for page in DOCS.glob("*.md")}, set()
    for section in config.nav[1:]:
        for names in section.values():
            names[:] = [name for name in names if name in pages]
            listed.update(names)
    config.nav += sorted(pages - listed)


def on_files(files: Any, config: Any) -> None:
    waiting = [ROOT / "README.md", *DOCS.glob("*.md")]
    for source in waiting:
        if not files.get_file_from_path(uri := _uri(source)):
            file = File.generated(config, uri, abs_src_path=str(source))
            file.inclusion = InclusionLevel.NOT_IN_NAV
            files.append(file)
        if source.suffix == ".md":
            linked = {_target(source, link) for _, link in LINK.findall(source.read_text("utf-8"))}
            waiting += [file for file in linked if file.is_file() and file not in waiting]


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def moved(link: re.Match[str]) -> str:
        uri = _uri(_target(Path(page.file.abs_src_path), link[2]))
        return link[1] + posixpath.relpath(uri, posixpath.dirname(page.file.src_uri) or ".")

    if page.file.src_uri == "api.md":
        markdown += "".join(f"\n::: simdm_exp.{name}\n" for name in _in_order_of(markdown))
    return LINK.sub(moved, markdown)


def _in_order_of(markdown: str) -> list[str]:
    return sorted(simdm_exp.__all__, key=lambda name: markdown.rindex(f"`{name}`"))


def _target(source: Path, link: str) -> Path:
    return (source.parent / link).resolve()


def _uri(file: Path) -> str:
    if file == ROOT / "README.md":
        return "index.md"
    inside = file.is_relative_to(DOCS)
    return (file.relative_to(DOCS) if inside else "files" / file.relative_to(ROOT)).as_posix()
