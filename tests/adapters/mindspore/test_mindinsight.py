import shutil
from contextlib import suppress

import pytest

import graphfold
from graphfold_adapters.mindspore import schema
from tests.adapters.mindspore.samples import RUN
from tests.support.browser import browser_page
from tests.support.mindinsight import running_mindinsight

PHASES = {"Forward", "Gradients", "optimizer"}


def test_mindinsight_shows_the_blocks_as_boxes(tmp_path):
    run = shutil.copytree(RUN, tmp_path / "run")
    [written] = graphfold.fold(run, scopes="rebuild").save()
    tag = written.name
    nodes = schema.ModelProto.FromString(written.read_bytes()).graph.node
    in_blocks = [n for n in nodes if any(a.name == "graphfold_pattern" for a in n.attribute)]
    block = next(n.scope for n in in_blocks if n.scope.startswith("Forward/")).split("/")
    boxes = ["/".join(block[: depth + 1]) for depth in range(len(block))]

    with running_mindinsight(tmp_path) as server, browser_page() as (page, errors):
        server.wait_for_graph("./run", tag)
        assert server.items("./run", tag).keys() >= PHASES
        for box in boxes:
            assert server.items("./run", tag, box.rpartition("/")[0])[box] == "name_scope"
        assert server.items("./run", tag, optimize=True).keys() & PHASES == {"Forward"}

        def item(name):
            return page.locator(f'#graph g.node[id="{name}"]')

        def choose_folded_graph():
            page.locator(".el-select.search").click()
            page.locator(".el-select-dropdown__item", has_text=tag).click()
            item("Forward").wait_for()

        def open_box(name):
            # MindInsight ignores a click that comes while it still draws, and gives no sign.
            inside = page.locator(f'#graph g.node[id^="{name}/"]').first
            for _ in range(10):
                item(name).dblclick()
                with suppress(pytest.importorskip("playwright.sync_api").TimeoutError):
                    return inside.wait_for(state="attached", timeout=3000)
            return pytest.fail(f"{name} does not open")

        server.show(page, "./run")
        choose_folded_graph()
        for box in boxes:
            open_box(box)
        assert item("Gradients").count() == item("optimizer").count() == 1

        page.locator(".graph-mode-switch .el-switch").click()
        item("Gradients").wait_for(state="detached")
        choose_folded_graph()
        assert item("Gradients").count() == item("optimizer").count() == 0
        assert not errors
