"""`relc view` as a process, and its page in Chromium. One page serves every test: its workers are slow to start."""

import re
import shutil
import signal
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE = 40
expect.set_options(timeout=1000 * PATIENCE)
# A = μ/(λ + μ)
MODEL = """param λ = 1 "failure rate"
param μ = 3
state 0 "O" at 1, 1: up
state 1 "Fr" at 2, 1: failed  # mended at once
state 2 at 1, 2: up
0 -> 1 rate λ
1 -> 2 rate μ
2 -> 1 rate λ
2 -> 0 rate 5
measure A = fraction(up)
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("view") / "plant.rel"


@pytest.fixture(scope="module")
def address(path):
    command = [sys.executable, "-m", "relc", "view", path.name, "--no-browser"]
    hears_ctrl_c = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}  # even in a background job
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=path.parent, text=True, **pipes, **hears_ctrl_c) as server:
        try:
            yield server.stdout.readline().strip()
            server.send_signal(signal.SIGINT)
            assert (server.communicate(timeout=PATIENCE)[1], server.returncode) == ("interrupted\n", 130)
        finally:
            server.kill()
    assert set(path.parent.iterdir()) <= {path}


@pytest.fixture(scope="module")
def tab(address):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        tab = browser.new_page(viewport={"width": 1366, "height": 700}, reduced_motion="reduce")
        tab.set_default_timeout(1000 * PATIENCE)
        mishaps = []
        tab.on("pageerror", lambda failure: mishaps.append(failure))
        tab.on("console", lambda message: mishaps.append(message.text))
        tab.on("request", lambda request: request.url.startswith((address, "data:")) or mishaps.append(request.url))
        tab.goto(address)
        yield tab
        assert mishaps == []


@pytest.fixture
def page(tab, path):
    save_elsewhere(tab, path, MODEL)
    expect(value(tab)).to_have_text("0.75")
    return tab


def save_elsewhere(page, path, text):
    path.write_bytes(text.encode())
    expect(page.locator("#text")).to_have_value(text.replace("\r", ""))


def value(page):
    return page.locator("#results:not(.old) td").nth(1)


def type_over(page, old, new):
    start = page.input_value("#text").index(old)
    page.eval_on_selector("#text", f"text => (text.focus(), text.setSelectionRange({start}, {start + len(old)}))")
    page.keyboard.insert_text(new)


def state(page, name):
    return page.locator("#diagram:not(.old) .movable").filter(has=page.locator(f"title:text-is('{name}')"))


def centre(node):
    box = node.bounding_box()
    return complex(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_a_new_file_starts_from_the_gallery(tab, path, spec):
    if path.exists():
        save_elsewhere(tab, path, "")
    tab.get_by_role("button", name="starter").click()
    expect(value(tab)).to_have_text("1167.395199")  # 100 + 100/(1 - (30/31)^3)
    assert path.read_bytes() == spec("starter").read_bytes()


def test_edit_break_and_mend(page, path):
    type_over(page, "μ = 3", "μ = 4")
    expect(value(page)).to_have_text("0.8")
    assert path.read_text("utf-8") == MODEL.replace("μ = 3", "μ = 4")

    type_over(page, "rate μ", "rate mue")
    expect(page.locator("#lines > :nth-child(7).error .culprit")).to_have_text("mue")
    expect(page.locator("#problems")).to_contain_text(re.compile(r"line 7.*unknown name mue\s+help: did you mean μ"))
    expect(page.locator("#results mark")).to_be_visible()
    expect(page.locator("#results.old td").nth(1)).to_have_text("0.8")

    type_over(page, "mue", "9")
    expect(value(page)).to_have_text("0.9")
    expect(page.locator("#problems .error, #lines .error")).to_have_count(0)
    expect(page.locator("#results mark")).to_be_hidden()


def test_fields_and_sliders_change_the_results_and_not_the_file(page, path):
    written = path.stat().st_mtime_ns
    field = page.get_by_label("λ", exact=True)
    field.fill("4/2")
    field.press("Enter")
    expect(value(page)).to_have_text("0.6")
    page.get_by_label("μ slider").press("End")
    expect(value(page)).to_have_text("0.9375")
    expect(page.get_by_label("μ", exact=True)).to_have_value("30")
    assert path.stat().st_mtime_ns == written

    type_over(page, "μ = 3", "μ = 8")  # the text wins over the slider
    expect(value(page)).to_have_text("0.8")
    page.click("#reset")
    expect(value(page)).to_have_text("0.8888888889")
    expect(field).to_have_value("1")


def test_a_drag_writes_that_state_s_place_and_can_be_undone(page, path):
    before = MODEL.replace("\n", "\r\n") + "# from Windows\r\n"
    save_elsewhere(page, path, before)
    start = centre(state(page, 1))
    end = start + centre(state(page, 2)) - centre(state(page, 0))  # one row down
    page.mouse.move(start.real, start.imag)
    page.mouse.down()
    page.mouse.move(end.real, end.imag, steps=3)
    page.mouse.up()
    expect(page.locator("#diagram [transform].node")).to_have_count(0)
    assert path.read_bytes().decode() == before.replace("at 2, 1", "at 2, 2")
    assert centre(state(page, 1)).imag == pytest.approx(centre(state(page, 2)).imag, abs=1)
    page.keyboard.press("Control+z")
    expect(page.locator("#text")).to_have_value(before.replace("\r", ""))
    expect(page.locator("#saved")).to_have_text("saved")


def test_pinning_places_the_other_states(page, path):
    save_elsewhere(page, path, MODEL.replace(" at 2, 1", ""))
    state(page, 1).wait_for()
    page.click("#pin")
    expect(page.locator("#pin")).to_be_hidden()
    assert re.sub(r'"Fr" at [-\d.]+, [-\d.]+', '"Fr" at 2, 1', path.read_text("utf-8")) == MODEL


def test_an_edit_that_crosses_a_save_elsewhere_is_not_written(page, path):
    page.eval_on_selector("#text", "text => text.value += '# mine'")  # typed, and not yet sent
    path.write_text(MODEL + "# theirs", "utf-8")
    expect(page.locator("#conflict")).to_be_visible()
    type_over(page, "μ = 3", "μ = 4")
    expect(value(page)).to_have_text("0.8")
    assert path.read_text("utf-8") == MODEL + "# theirs"
    with page.expect_download() as kept:
        page.click("#keep")
    assert kept.value.path().read_text("utf-8").endswith("# mine")
    page.click("#reload")
    expect(page.locator("#text")).to_have_value(MODEL + "# theirs")


def test_long_work_shows_progress_and_the_next_edit_cancels_it(page, path):
    long = "var x: 0..4000000\nwhen x < 4000000 -> x = x + 1 rate 1\nmeasure T = mean_time_to(x == 3)"
    save_elsewhere(page, path, long)
    expect(page.locator("#results h2 small")).to_have_text("Listing states")
    expect(page.locator("#results progress")).to_be_visible()
    save_elsewhere(page, path, long.replace("4000000", "4"))
    expect(value(page)).to_have_text("3")


def test_downloads(page):
    starts = {"SVG": b"<?xml", "PNG": b"\x89PNG", "PDF": b"%PDF", "TikZ": b"%", "DOT": b"digraph", "Word": b"PK"}
    for label, start in starts.items():
        with page.expect_download() as saved:
            page.get_by_role("button", name=label).click()
        assert saved.value.path().read_bytes().startswith(start), label
    assert saved.value.suggested_filename == "plant.docx"


def test_a_user_s_text_stays_text(page, path):
    words = "<img src=x onerror=alert(1)></svg><b>&amp;"
    text = re.sub('"[^"]*"', f'"{words}"', f'model ""\n{MODEL.rstrip()} ""\nfigure A against λ = 1, 2 ""\n')
    save_elsewhere(page, path, text)
    for place in ("#title", "#lines", "#results", "#parameters", "figcaption"):
        expect(page.locator(place)).to_contain_text(words)
    expect(page.locator("#diagram svg")).to_contain_text("<img")
    assert page.eval_on_selector_all("img", "all => all.map(img => img.naturalWidth > 300)") == [True]  # the figure


def test_only_the_printed_address_is_served(address):
    url = urlsplit(address)
    assert url.hostname == "127.0.0.1"
    upgrade = {
        "Upgrade": "websocket",
        "Connection": "Upgrade",
        "Sec-WebSocket-Key": "a",
        "Sec-WebSocket-Version": "13",
    }

    def status(target, headers):
        connection = HTTPConnection(url.hostname, url.port)
        connection.request("GET", target, headers=headers)
        with connection.getresponse() as response:
            connection.close()
            return response.status

    for name, headers, served in (("", {}, 200), ("page.js", {}, 200), ("socket", upgrade, 101)):
        assert status(url.path + name, headers | {"Origin": f"http://{url.netloc}"}) == served
        assert status(f"/{name}", headers) == status(f"/{'0' * 32}/{name}", headers) == 403
        for stranger in ({"Host": f"other.test:{url.port}"}, {"Origin": "http://other.test"}, {"Origin": "null"}):
            assert status(url.path + name, headers | stranger) == 403
    assert status(url.path + "server.py", {}) == status(url.path + "../render/reports/page.css", {}) == 404


def test_a_measure_with_no_answer_leaves_the_others(page, path):
    save_elsewhere(page, path, MODEL.replace("μ = 3", "μ = 4") + "measure B = 1/(A - A)\n")
    expect(value(page)).to_have_text("0.8")
    expect(page.locator("#lines > :nth-child(11).error")).to_be_visible()
