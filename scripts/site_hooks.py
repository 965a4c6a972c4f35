"""MkDocs hooks that let one set of pages serve both the repository and the site."""

import logging
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
#: Pages that live outside docs/, by their place in the site.
OUTSIDE = {"index.md": "README.md", "changelog.md": "CHANGELOG.md"}
LINK = re.compile(r"(!?)\[([^\]]*)\]\((?!\w+:)([^)#\s]+)(#[^)]*)?\)")
REMOTE = re.compile(r"""<(?:link\b[^>]*\bhref|\w+\b[^>]*\bsrc)=["']?((?:https?:)?//[^"' >]+)""")

log = logging.getLogger("mkdocs.hooks.site")


def on_files(files: Files, config: Any) -> Files:
    """Add the README and the changelog."""
    for place, name in OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links at the site's pages. One to another file of the repository keeps only its text."""
    here = page.file.src_uri
    folder = posixpath.dirname(OUTSIDE.get(here, f"docs/{here}"))
    places = {name: place for place, name in OUTSIDE.items()}

    def relink(link: re.Match[str]) -> str:
        image, text, path, anchor = link.groups("")
        target = posixpath.normpath(posixpath.join(folder, path))
        if target in places or target.startswith("docs/"):
            place = places.get(target, target.removeprefix("docs/"))
            return f"{image}[{text}]({posixpath.relpath(place, posixpath.dirname(here) or '.')}{anchor})"
        # A broken link stays, for the build to report.
        return text if (ROOT / target).exists() and not image else link[0]

    return LINK.sub(relink, markdown)


def on_post_page(output: str, page: Any, **_: Any) -> None:
    """Fail a strict build if a page would load a script, a style, a font or a picture from another host."""
    for address in REMOTE.findall(output):
        log.warning("%s loads %s from another host", page.file.src_uri, address)
