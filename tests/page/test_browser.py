"""The page in a real headless browser."""

import csv
import json
import shutil
from importlib import resources

import pytest
from serving import server  # noqa: F401

import jaxrel as jr
from jaxrel._cli import arguments as command

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
FLAGS = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome is installed")

DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=FLAGS.split())
        yield browser
        browser.close()


@pytest.fixture
def page(browser, server):  # noqa: F811
    """The empty page on a laptop. It must raise no error, and ask for nothing from elsewhere."""
    page, faults, asked = browser.new_page(viewport={"width": 1280, "height": 720}), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: asked.append(request.url))
    page.goto(server.address)
    settled(page)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280
    page.close()
    assert not faults
    assert all(url.startswith((server.address.partition("?")[0], "data:")) for url in asked)


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")


def count(page, name):
    settled(page)
    return float(page.inner_text(f"#count-{name}").split()[0].replace(",", ""))


def pick(page, label, value):
    page.get_by_label(label).select_option(value)
    settled(page)


def download(page, name, folder):
    with page.expect_download() as arriving:
        page.click(f"#download-{name}")
    arriving.value.save_as(folder / arriving.value.suggested_filename)
    return folder / arriving.value.suggested_filename


@pytest.mark.thorough
def test_from_a_raw_log_and_its_register_to_a_report(page, server, tmp_path, capsys):  # noqa: F811
    files = [tmp_path / "work_orders.csv", tmp_path / "pumps.csv"]
    for file in files:
        file.write_bytes(
            resources.files("jaxrel._page").joinpath("example", file.name).read_bytes()
        )
    page.set_input_files("#picker", files)
    pick(page, "Role of Order type", "event")
    assert "has no meaning yet" in page.inner_text("#problem")
    pick(page, "Meaning of Breakdown", "failure")
    pick(page, "Meaning of Site visit", "")
    page.get_by_role("button", name="Leave out 'Cancelled'").click()
    page.get_by_role("button", name="Records start: 2021-01-").click()
    settled(page)
    page.fill("#entry-value", "2021-01-01")
    page.keyboard.press("Enter")
    settled(page)

    orders = list(csv.DictReader(files[0].read_text().splitlines()))
    breakdowns = sum((x["Order type"], x["Status"]) == ("Breakdown", "Closed") for x in orders)
    assert (count(page, "systems"), count(page, "failures")) == (24, breakdowns)
    assert count(page, "left-out") == len(orders) - breakdowns
    assert page.locator("#summary .doubt").count() == 0
    assert "MTBF" in page.inner_text("#figures")

    page.click("#analyse")
    page.click("#cancel")
    page.get_by_text("was cancelled").wait_for()
    assert server.page.analysis._process.wait(30) != 0
    page.fill("#form-horizon", "90")
    page.get_by_label("Site", exact=True).check()
    page.click("#analyse")
    page.wait_for_selector("#report iframe, #progress .problem", timeout=300_000)
    assert "About " in page.frame_locator("iframe").locator("#summary").inner_text()
    assert "runs on for 90 days" in download(page, "report", tmp_path).read_text("utf-8")
    ranked = list(csv.DictReader(download(page, "ranked", tmp_path).read_text().splitlines()))
    assert (len(ranked), sum(int(row["past_failures"]) for row in ranked)) == (24, breakdowns)
    assert {"Site", "Power (kW)"} <= ranked[0].keys()

    recipe = download(page, "recipe", tmp_path)
    assert jr.read_csv(files[0], recipe=recipe) == server.page.space.reading.fleet
    assert command.main(["inspect", str(files[0]), "--recipe", str(recipe), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["data"]
    assert (found["failures"], found["exposure"]) == (breakdowns, count(page, "exposure"))
    pick(page, "Meaning of Site visit", "pm")
    assert page.is_visible("#stale")


def test_the_keyboard_alone_chooses_and_moves_the_window(page):
    def tab_to(name):
        for _ in range(100):
            if page.evaluate("document.activeElement.id") == name:
                return
            page.keyboard.press("Tab")
        pytest.fail(f"Tab never reaches {name}")

    def type_into(name, text):
        tab_to(name)
        page.keyboard.type(text)
        page.keyboard.press("Enter")
        settled(page)

    type_into("example", "")
    tab_to("role-0-3")
    # On the way to "Type of event" lie the roles of other columns, which must stay theirs.
    for key in ["ArrowDown"] * 5 + ["Enter"]:
        page.keyboard.press(key)
    settled(page)
    assert page.evaluate("document.activeElement.id") == "role-0-3"
    assert [page.input_value(f"#role-0-{i}") for i in (1, 2, 3)] == ["system", "time", "event"]
    type_into("label-0", "Fail")
    type_into("label-1", "Leave")
    before = count(page, "failures"), count(page, "exposure")
    tab_to("handle-end")
    with page.expect_response(lambda response: "/choose" in response.url):
        page.keyboard.press("ArrowLeft")
    assert count(page, "failures") < before[0]
    assert count(page, "exposure") < before[1]
    assert page.input_value("#end-value") == "2024-12-01"


def test_a_handle_is_dragged_and_a_reload_keeps_the_choices(page):
    rows = [f"A,2021-{month:02d}-15" for month in range(1, 13)]
    page.evaluate(DROP, ["log.csv", "\n".join(["system,date", *rows])])
    assert count(page, "failures") == 12
    page.locator("#handle-entry circle").hover()
    chart = page.locator("#window svg").bounding_box()
    page.mouse.down()
    page.mouse.move(chart["x"] + chart["width"] / 2, chart["y"] + 50, steps=3)
    page.mouse.up()
    assert count(page, "failures") == 6
    page.reload()
    assert count(page, "failures") == 6


def test_users_text_stays_text_and_a_bad_file_is_named(page):
    markup = "<img src=x onerror=alert(1)>"
    page.evaluate(DROP, [f"{markup}.csv", f"system,time,event,{markup}\n{markup},1,{markup},<b>"])
    settled(page)
    page.evaluate(DROP, ["empty.csv", ""])
    settled(page)
    assert "'empty.csv': The file is empty" in page.inner_text("#error")
    assert all(
        markup in page.inner_text(part) for part in ("#files", "#columns", "#labels", "#problem")
    )
    assert page.locator("img, b").count() == 0
