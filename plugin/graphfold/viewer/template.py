"""Putting a page together from the files in `static`."""

import html
import json
import re
from importlib.resources import files


def static(*names: str) -> str:
    folder = files("graphfold.viewer") / "static"
    return "".join((folder / name).read_text("utf-8") for name in names)


def filled(template: str, title: str, data: object, **parts: str) -> bytes:
    """The template with each `{{slot}}` replaced. The title and the data are escaped."""
    parts["title"] = html.escape(title)
    parts["data"] = json.dumps(data, separators=(",", ":"), default=str).replace("<", "\\u003c")
    # In one pass, so that nothing in a name is taken for a slot.
    page = re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], static(template))
    return page.encode(errors="replace")
