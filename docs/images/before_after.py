"""Draws the README's picture from the offline page's exports: python -m docs.images.before_after"""

import base64
import tempfile
from pathlib import Path

import graphfold
from tests.support.browser import browser_page
from tests.support.command import EXAMPLE

COLUMNS, HEIGHT = 10, 500
STYLE = """
body { margin: 0; padding: 18px 26px; display: flex; gap: 26px; width: max-content;
       font: 19px system-ui, sans-serif; color: #1f2430; background: #fff; }
h2 { font-size: inherit; font-weight: 400; margin: 0 0 12px; }
section > div { display: flex; align-items: center; justify-content: center; gap: 14px;
                padding: 14px 20px; border-radius: 10px; background: #f6f8fb; }
.column { overflow: hidden; }
.column + .column { margin-left: -425px; } /* the ribbon runs at a slant */
"""


def exported(page, line=1.2):
    with page.expect_download() as download:
        page.click("#export")
    svg = Path(download.value.path()).read_bytes()
    svg = svg.replace(b"stroke-width: 1.2", f"stroke-width: {line}".encode())
    svg = svg.replace(b"rect { fill", f"rect {{ stroke-width: {line}; fill".encode())
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def main():
    with tempfile.TemporaryDirectory() as folder, browser_page() as (page, _):
        unfolded = graphfold.fold(EXAMPLE, min_nodes=10_000, page_size=10_000)
        page.goto(unfolded.save_page(Path(folder, "before.html")).as_uri())
        before = exported(page, line=4)
        page.goto(graphfold.fold(EXAMPLE).save_page(Path(folder, "after.html")).as_uri())
        top = exported(page)
        page.locator(".gf-entry").first.click()
        layer = exported(page)

        # The unfolded graph is one tall ribbon, so it is shown in columns, as text is.
        columns = "".join(
            f'<div class="column" style="height: {HEIGHT}px"><img src="{before}" '
            f'height="{COLUMNS * HEIGHT}" style="margin-top: {-at * HEIGHT}px"></div>'
            for at in range(COLUMNS)
        )
        page.set_content(
            f"<!doctype html><style>{STYLE}</style>"
            f"<section><h2><b>Before:</b> BERT, 724 nodes with no names</h2><div>{columns}</div>"
            f"</section><section><h2><b>After:</b> the model, and its one layer</h2><div>"
            f'<img src="{top}" height="330"><img src="{layer}" height="{HEIGHT}"></div></section>'
        )
        page.locator("body").screenshot(path=Path(__file__).with_suffix(".png"))


if __name__ == "__main__":
    main()
