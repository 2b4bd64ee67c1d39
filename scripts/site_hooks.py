"""Brings the pages that live outside docs/ into the site, and makes links between files into links within it."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

PROJECT = Path(__file__).resolve().parent.parent
# Each file's path in the project, and in the site.
OUTSIDE = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "CITATION.cff": "CITATION.cff.txt",
    "LICENSE-APACHE": "LICENSE-APACHE.txt",
    "LICENSE-MIT": "LICENSE-MIT.txt",
    "hardware/README.md": "hardware.md",
    "hardware/setup.md": "computer.md",
    "hardware/trigger_box/trigger_box.ino": "trigger_box.ino",
    "crates/formats/src/channels/caps/README.md": "caps.md",
}
LINK = re.compile(r"(?<=]\()(?!https?:)[^)#]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path, in_site in OUTSIDE.items():
        files.append(File.generated(config, in_site, abs_src_path=str(PROJECT / path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    here = page.file.src_uri
    origins = {in_site: path for path, in_site in OUTSIDE.items()}
    folder = posixpath.dirname(origins.get(here, f"docs/{here}"))

    def within_site(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(folder, link[0]))
        return posixpath.relpath(OUTSIDE.get(path, path.removeprefix("docs/")), posixpath.dirname(here) or ".")

    return LINK.sub(within_site, markdown)
