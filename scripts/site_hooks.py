"""For MkDocs: the pages link to files outside docs/, so the site gets those under project/."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")


def _source(uri):
    """From a place in the site to one in the project."""
    return uri.removeprefix("project/") if uri.startswith("project/") else f"docs/{uri}"


def _uri(link, page_uri):
    path = posixpath.normpath(posixpath.join(posixpath.dirname(_source(page_uri)), link))
    return path.removeprefix("docs/") if path.startswith("docs/") else f"project/{path}"


def on_config(config):
    """Headings get the anchors that GitHub gives them, so that links work in both."""

    def slug(text, _):
        return re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")

    config.mdx_configs["toc"] = {"slugify": slug, "permalink": True}


def on_files(files, config):
    pages = list(files.documentation_pages())
    for page in pages:
        for link in _LINK.findall(page.content_string):
            uri = _uri(link, page.src_uri)
            if uri not in files.src_uris and (path := ROOT / _source(uri)).is_file():
                files.append(added := File.generated(config, uri, abs_src_path=str(path)))
                pages += [added] * added.is_documentation_page()


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri
    folder = posixpath.dirname(here) or "."
    return _LINK.sub(lambda link: posixpath.relpath(_uri(link[0], here), folder), markdown)
