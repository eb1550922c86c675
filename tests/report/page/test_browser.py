"""The pages' scripts, in a real browser. These need playwright and a system Chromium."""

import io
import math
import shutil
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from PIL import Image

from otdoa_app.report.page.journey import html
from otdoa_app.report.page.survey import survey_html
from otdoa_app.report.text import printable
from otdoa_app.report.tiles import parse_tiles
from tests.report.made_up import HEIGHT_M, HOME, fixed, journey, surveyed

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")

# A busy machine may take seconds to draw.
playwright.expect.set_options(timeout=30_000)

NAME = "<b>@x $y &lt;$$a$$"
#: The first map's ranges, its width on the ground, its size in pixels, and one source's data.
STATE = """async (source) => {
    const element = document.querySelector(".plot"), figure = await draw(element);
    await new Promise((resume) => requestAnimationFrame(() => requestAnimationFrame(resume)));
    const named = (name) => figure.document.get_model_by_name(name);
    const { x_range: x, y_range: y } = figure;
    return {
        x: [x.start, x.end], y: [y.start, y.end], ground: named("ground").end,
        box: element.getBoundingClientRect().toJSON(), data: { ...named(source).data },
    };
}"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not installed")
    loopback_only = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with playwright.sync_playwright() as driver:
        arguments = ["--disable-background-networking", loopback_only]
        yield driver.chromium.launch(executable_path=path, args=arguments)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page from a file, and fails the test if the browser complains of anything."""
    page, complaints = browser.new_page(viewport={"width": 1000, "height": 1100}), []
    page.on("pageerror", complaints.append)
    page.on("console", lambda line: line.type in ("error", "warning") and complaints.append(line))
    page.requested = []
    page.on("request", lambda request: page.requested.append(request.url))

    def opened(source):
        (tmp_path / "report.html").write_text(source, encoding="utf-8")
        page.goto((tmp_path / "report.html").as_uri())
        page.evaluate("drawShown(document)")
        return page

    yield opened
    page.close()
    assert complaints == []


@pytest.fixture
def tile_server():
    tile = io.BytesIO()
    Image.new("RGB", (256, 256), "tan").save(tile, "png")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Access-Control-Allow-Origin", "*")
            self.end_headers()
            self.wfile.write(tile.getvalue())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def point_at(page, source, index):
    state = page.evaluate(STATE, source)
    (west, east), (south, north), box = state["x"], state["y"], state["box"]
    x = box["left"] + box["width"] * (state["data"]["x"][index] - west) / (east - west)
    y = box["top"] + box["height"] * (north - state["data"]["y"][index]) / (north - south)
    page.mouse.move(x, y, steps=2)
    return x, y


def metres_per_pixel(page):
    """By the scale bar's range, once it is known that both axes have one scale."""
    state = page.evaluate(STATE, "view")
    (west, east), (south, north), box = state["x"], state["y"], state["box"]
    assert (east - west) / box["width"] == pytest.approx((north - south) / box["height"], rel=0.01)
    return state["ground"] / box["width"]


def test_a_journey_pans_zooms_shows_tips_and_loads_nothing(show):
    page = show(html([*journey(8), fixed(name=NAME)], HEIGHT_M))
    x, y = point_at(page, "dot", 2)
    playwright.expect(page.get_by_text("No. 3: logs/oslo.csv epoch 2")).to_be_visible()
    assert page.evaluate(STATE, "pointed")["data"]["width"] == [120]
    before = metres_per_pixel(page)
    page.mouse.wheel(0, -300)
    page.mouse.down()
    page.mouse.move(x + 50, y + 20, steps=3)
    page.mouse.up()
    assert point_at(page, "dot", 2) == pytest.approx((x + 50, y + 20), abs=2)
    page.set_viewport_size({"width": 800, "height": 1100})
    assert metres_per_pixel(page) < 0.8 * before
    page.locator("summary").last.click()
    playwright.expect(page.locator("details .plot canvas")).to_have_count(2 * (2 + 5 + 1))
    assert [url for url in page.requested if not url.startswith(("file:", "data:"))] == []


def test_a_survey_is_coloured_for_the_chosen_cells_and_its_names_stay_text(show):
    page = show(survey_html(replace(surveyed(name=NAME, carrier=NAME), warnings=())))
    assert page.evaluate(STATE, "epochs")["data"]["level"][:41:40] == [-50, -70.5]
    point_at(page, "mast", 0)
    playwright.expect(page.locator("b", has_text=NAME)).to_have_text(printable(NAME))
    point_at(page, "epochs", 40)
    playwright.expect(page.get_by_text(f"PCI 7 on {NAME}: \N{MINUS SIGN}70.5 dBm")).to_be_visible()
    page.select_option("#colouring", "cell")
    playwright.expect(page.locator("#cell-key span")).to_have_text(
        ["PCI 7 on op1", f"PCI 7 on {NAME}"]
    )
    page.locator("th", has_text="PCI").first.click()
    assert page.locator("tr[data-cell] > :first-child").all_inner_texts() == ["7", "7", "11", "300"]
    page.locator("tr[data-cell='0']").click()
    assert page.evaluate(STATE, "epochs")["data"]["level"][:41:40] == [-50, -90]


def test_tiles_come_from_the_named_server_and_lie_under_the_way(show, tile_server):
    page = show(survey_html(surveyed(), parse_tiles(tile_server + "/{z}/{x}/{y}.png")))
    first, last = (point_at(page, "epochs", index)[0] for index in (0, 40))
    assert (last - first) * metres_per_pixel(page) == pytest.approx(400, rel=0.01)
    tiles = [url for url in page.requested if not url.startswith(("file:", "data:"))]
    assert tiles and all(url.startswith(tile_server) for url in tiles)
    zoom = int(tiles[0].split("/")[3])
    column = (HOME[1] + 180) / 360 * 2**zoom
    row = (1 - math.asinh(math.tan(math.radians(HOME[0]))) / math.pi) / 2 * 2**zoom
    assert f"{tile_server}/{zoom}/{int(column)}/{int(row)}.png" in tiles
    playwright.expect(page.get_by_text("Street map from 127.0.0.1")).to_be_visible()
    page.mouse.wheel(0, -100)
    page.set_viewport_size({"width": 800, "height": 1100})
    first, last = (point_at(page, "epochs", index)[0] for index in (0, 40))
    assert (last - first) * metres_per_pixel(page) == pytest.approx(400, rel=0.01)
