"""What MkDocs needs to show the manual as it stands in the repository."""

import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


class FenceExamples(griffe.Extension):
    """Show the doctest that ends a docstring as code."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"(?ms)^>>>.*", r"```pycon\n\g<0>\n```", obj.docstring.value
            )


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that lie beside docs/, with their links moved to match."""
    for source, name in OUTSIDE.items():
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        for other, moved in OUTSIDE.items():
            text = text.replace(f"]({other}", f"]({moved}")
        files.append(File.generated(config, name, content=text))
    return files


def on_page_content(html: str, page: Page, **_: object) -> str:
    """Point a notebook's links at the built pages, as MkDocs does only for Markdown."""
    if not page.file.src_uri.endswith(".ipynb"):
        return html
    return re.sub(r'(href="[\w-]+)\.md', r"\1.html", html)
