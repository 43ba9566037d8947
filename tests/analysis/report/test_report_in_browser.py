"""Each kind of report, opened in headless Chromium."""

import dataclasses
import os
import re
import shutil

import numpy as np
import pytest

import chronogrid

QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
DISPATCH = "[data-name=dispatch]"
DAY_MS = 86_400_000
RAW_NAME = re.compile(
    r"\w*(?:[a-z]\.[a-z]+\.[a-z]|_kwh?\b|_share|_price|\bkwh?\b|`|[Uu]nformed)\w*"
)


@pytest.fixture(scope="module")
def sources(run, home, sweep, comparison, network_run, sizing, outages, life, adequacy, changed):
    failed = {key: sweep.rows[1][key] for key in ("label", "variant", "settings", "sizes")}
    rows = [sweep.rows[0], failed | {"error": "it needs `load.power_kw`"}, *sweep.rows[2:]]
    return {
        **{"run": run, "home": home, "comparison": comparison, "network": network_run},
        **{"sizing": sizing, "outages": outages, "sweep": dataclasses.replace(sweep, rows=rows)},
        **{"life": life, "adequacy": adequacy},
        "stopped": changed(home, 5, **{"car.power_kw": np.full(5, 9.0)}),
    }


@pytest.fixture(scope="module")
def show(sources, tmp_path_factory):
    """Open a report once, and in the end check that none logged an error or asked for anything.

    Every source is made first: Playwright's event loop must not be running while others simulate.
    """
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("no browser: install Chromium, or set CHROMIUM to its path")
    driver = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    folder, pages, errors, requests = tmp_path_factory.mktemp("reports"), {}, [], []

    def open_page(name, phone=False):
        if (name, phone) not in pages:
            device = PHONE if phone else {}
            page = browser.new_page(timezone_id="America/New_York", offline=True, **device)
            page.set_default_timeout(120_000)
            page.on("console", lambda log: log.type == "error" and errors.append(log.text))
            page.on("pageerror", lambda error: errors.append(str(error)))
            page.on("request", lambda request: requests.append(request.url))
            chronogrid.write_report(sources[name], folder / f"{name}.html")
            page.goto((folder / f"{name}.html").as_uri())
            page.wait_for_selector("body[data-drawn]")
            assert page.locator(".plot .cartesianlayer").count() == page.locator("figure").count()
            pages[name, phone] = page
        return pages[name, phone]

    with driver.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield open_page
        browser.close()
    assert errors == []
    assert all(url.startswith(("data:", folder.as_uri())) for url in requests)


def pixel(page, name, x, y):
    """Where a point of a figure lies in the window, once the figure is in view."""
    plot = page.locator(f"[data-name='{name}'] .plot")
    plot.scroll_into_view_if_needed()
    return plot.evaluate(
        """(plot, [x, y]) => {
            const {xaxis, yaxis} = plot._fullLayout, box = plot.getBoundingClientRect();
            return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )


def hover_lines(page, name):
    page.wait_for_timeout(150)  # Plotly throttles its hovers
    texts = page.locator(f"[data-name='{name}'] .hoverlayer text")
    return texts.evaluate_all(
        """texts => texts.flatMap(text => {
            const lines = [...text.querySelectorAll("tspan.line")];
            return (lines.length ? lines : [text]).map(line => line.textContent);
        })"""
    )


def hover(page, name, x, y, shift=(0, 0)):
    page.mouse.move(*np.add(pixel(page, name, x, y), shift))
    return hover_lines(page, name)


def dates(page):
    return [
        date[:16]
        for date in page.locator(f"{DISPATCH} .plot").evaluate("p => p.layout.xaxis.range")
    ]


def shown(page, figure=DISPATCH):
    """The days on a figure's axis, and the hours between the points of its first line."""
    start, end, step = page.locator(f"{figure} .plot").evaluate(
        """plot => [
            ...plot.layout.xaxis.range.map(date => Date.parse(date.replace(" ", "T") + "Z")),
            plot.data[0].dx,
        ]"""
    )
    return (end - start) / DAY_MS, step * 24 / DAY_MS


@pytest.mark.parametrize(
    ("name", "opening"),
    [
        ("run", "Over 5 weeks the site cost"),
        ("home", "Over 24 hours the site cost 15.50 EUR to operate, with capital left out."),
        ("network", "Over 6 hours"),
        ("stopped", "Do not rely on this run: the audit found"),
        ("sweep", "Of 5 runs, the cheapest is"),
        ("comparison", "“"),
        ("sizing", "Build 100 kW of PV."),
        ("outages", "With 95 % certainty"),
        ("life", "Over 4 years at 5 % the net present cost is"),
        ("adequacy", "load is lost for"),
    ],
)
def test_a_page_opens_with_its_answer_and_shows_no_raw_name(show, name, opening):
    page = show(name)
    assert opening in page.inner_text("h1 + .answer")
    text = page.evaluate(
        """() => [...document.querySelectorAll("header *, main :not(script)")]
            .flatMap(one => [...one.childNodes]).filter(node => node.nodeType === Node.TEXT_NODE)
            .map(node => node.data).join(" ")"""
    )
    assert "Assumptions" in text and RAW_NAME.findall(text) == []


def test_what_went_wrong_stands_at_the_top(show):
    page = show("stopped")
    assert "stopped after 5 of 24 steps" in page.inner_text("header > :first-child")
    assert "car: power outside its hours by up to 9 kW" in page.inner_text(".banner.bad")
    page = show("sweep")
    assert page.inner_text("header > :first-child") == "Incomplete study: 1 of 6 runs failed."
    assert "100 kWh of battery: it needs load power" in page.inner_text(".banner li")


def test_a_hover_gives_the_step_that_is_drawn_under_the_pointer(show):
    page = show("home")
    for time, car_kw in (("17:55", 0), ("18:05", 7), ("18:35", 7), ("18:55", 7), ("19:05", 0)):
        at = pixel(page, "dispatch", f"2025-01-31 {time}", -3.5)
        filled = page.locator(f"{DISPATCH} .js-fill").evaluate_all(
            """(areas, [x, y]) => areas.some(area => area.isPointInFill(
                new DOMPoint(x, y).matrixTransform(area.getScreenCTM().inverse())))""",
            at,
        )
        assert filled == bool(car_kw)
        assert hover(page, "dispatch", f"2025-01-31 {time}", -3.5) == [
            f"1 hour from {time[:2]}:00, Fri 31 Jan 2025",
            f"Grid import : {1 + car_kw} kW",
            f"car : {-car_kw} kW",
            "Load : 1 kW",
        ]
    assert "car : -7 kW" in hover(page, "duration_curves", 23.1, 0)
    assert "car : 0 kW" in hover(page, "duration_curves", 22.9, 0)


def test_a_hover_gives_a_day_its_mean_and_a_step_the_energy_at_its_end(show, run, markup):
    page = show("run")
    page.click(f"{DISPATCH} [data-days='0']")
    lines = hover(page, "dispatch", "2023-01-18 20:00", 50)
    assert lines[:2] == ["Mean of the day", "from 00:00, Wed 18 Jan 2023"]
    assert lines[-1] == "Load : 80 kW"
    page.click(f"{DISPATCH} [data-days='1']")
    stored_kwh = run.columns[f"{markup}.stored_kwh"]
    assert len(set(stored_kwh[12:15])) == 3
    for time in ("13:05", "13:55"):
        _, value = hover(page, "stored_energy", f"2023-01-01 {time}", 50)
        assert value.endswith(f" : {stored_kwh[13]:g} kWh")


def test_the_star_answers_for_the_best_though_others_crowd_under_it(show, sizing):
    page, best = show("sizing"), sizing.best
    name, point = "cost_by_pv.pv.rated_kw", (100, best["net_present_cost"])
    others = [row for row in sizing.rows if row["label"] != best["label"]]
    nearest = min(others, key=lambda row: abs(row["settings"]["pv.pv.rated_kw"] - 100))
    under = nearest["settings"]["pv.pv.rated_kw"], nearest["net_present_cost"]
    assert pixel(page, name, *under) == pytest.approx(pixel(page, name, *point), abs=5)
    for at, shift in ((under, (0, 0)), (point, (0, 0)), (point, (5, 0)), (point, (-5, -3))):
        lines = hover(page, name, *at, shift)
        assert lines == ["100 kW of PV", f"Cost: {best['net_present_cost']:,.0f} EUR"]


def test_the_worst_places_are_marked_and_a_line_answers_all_along(show, network_run):
    page, network = show("network"), network_run.scenario.network
    for chart, matrix, digits in (("voltage", "voltage_pu", 4), ("loading", "loading_percent", 1)):
        values = network_run.matrix(f"network.{matrix}").stack()
        time, name = values.idxmax()
        mark = page.text_content(f"[data-name=network_{chart}] .annotation")
        assert mark.startswith(f"{name}: {values.max():.{digits}f}") and f"{time:%H:%M}" in mark
    ends = [network.bus_xy[list(branch.buses)] for branch in network.branches]
    lengths = [np.hypot(*(end - start)) for start, end in ends]
    longest = int(np.argmax(np.multiply(lengths, [one.closed for one in network.branches])))
    for share in (0.1, 0.3, 0.9):
        point = ends[longest].T @ [share, 1 - share]
        name, loading = hover(page, "network_loading", *point.tolist())
        assert name == network.branches[longest].name and loading.endswith("% at most")
    highest = network_run.columns["network.max_voltage_pu"][2]
    assert f"Highest : {highest:.6g} pu" in hover(page, "voltage_range", "2023-01-01 02:50", 1)


def test_months_follow_the_calendar_and_a_date_can_be_typed(show):
    page = show("run")
    page.click(f"{DISPATCH} [data-days='0']")
    page.locator(f"{DISPATCH} input").press_sequentially("01202023")
    assert dates(page) == ["2023-01-20T00:00", "2023-01-21T00:00"]
    page.get_by_role("button", name="Month").first.click()
    assert dates(page) == ["2023-01-01T00:00", "2023-02-01T00:00"]
    page.get_by_label("Later").first.click()
    assert dates(page) == ["2023-02-01T00:00", "2023-02-05T00:00"]
    assert page.get_by_label("Later").first.is_disabled()
    page.fill(f"{DISPATCH} input", "2024-05-05")
    assert dates(page) == ["2023-02-01T00:00", "2023-02-05T00:00"]
    page.get_by_label("Earlier").first.click()
    assert dates(page) == ["2023-01-01T00:00", "2023-02-01T00:00"]


def test_a_run_zooms_to_a_day_and_shows_names_as_text(show, markup):
    page = show("run")
    page.click(f"{DISPATCH} [data-days='0']")
    assert page.inner_text("h1") == markup
    assert f"Assumed: {markup}" in page.inner_text("main")
    assert page.text_content("[data-name=stored_energy] .legendtext") == f"Battery “{markup}”"
    assert "<i>€" in page.text_content("[data-name=monthly_cost] .ytitle")
    assert page.locator("body img, body b, body i").count() == 0
    assert show("sweep").text_content("[data-name=cost] .legendtext") == markup

    assert shown(page) == (35, 24)
    load = "plot => plot.data.at(-1).y"
    assert page.locator(f"{DISPATCH} .plot").evaluate(load)[16:19] == [60, 80, 100]

    area = page.locator(f"{DISPATCH} .nsewdrag")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    page.wait_for_selector(f"{DISPATCH} [data-days='0'][aria-pressed=false]")
    assert shown(page) == (pytest.approx(7, abs=0.2), 1)

    page.click(f"{DISPATCH} [data-days='1']")
    assert shown(page) == shown(page, "[data-name=stored_energy]") == (1, 1)

    area.dblclick()
    page.wait_for_selector(f"{DISPATCH} [data-days='0'][aria-pressed=true]")
    assert shown(page) == (35, 24)


def test_months_not_studied_differ_from_a_chance_of_zero(show):
    page = show("outages")
    assert page.locator("[data-name=by_month] text", has_text="not studied").count() == 2
    assert page.locator("[data-name=by_hour] text", has_text="not studied").count() == 0
    assert hover(page, "by_month_and_hour", "18:00", "Jun") == ["Jun, from 18:00: 0 %"]
    assert hover(page, "by_month_and_hour", "18:00", "Mar") == []


def test_on_a_phone_a_swipe_scrolls_and_a_tap_shows_a_whole_hover(show):
    page = show("run", phone=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for day in ("02", "18", "31"):
        page.touchscreen.tap(*pixel(page, "dispatch", f"2023-01-{day} 12:00", 50))
        assert f" {int(day)} Jan" in hover_lines(page, "dispatch")[1]
        box = page.locator(f"{DISPATCH} .hoverlayer .legend").bounding_box()
        assert box["x"] >= 0 and box["x"] + box["width"] <= 360
        page.wait_for_timeout(400)  # or the next tap makes a double one
    x, y = pixel(page, "dispatch", "2023-01-10", 0)
    before, touch = page.evaluate("scrollY"), page.context.new_cdp_session(page)
    for step, kind in enumerate(["touchStart", *["touchMove"] * 6, "touchEnd"]):
        points = [{"x": x + 8 * step, "y": y - 25 * step}] * (kind != "touchEnd")
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    page.wait_for_function("before => scrollY > before + 80", arg=before)
    assert shown(page)[0] == 35


@pytest.mark.parametrize(
    "name", ["home", "sweep", "comparison", "network", "sizing", "outages", "life", "adequacy"]
)
def test_a_page_fits_paper_and_a_narrow_screen(show, name):
    page = show(name)
    widest = "Math.max(...[...document.querySelectorAll('.main-svg')].map(one => one.clientWidth))"
    on_screen, window = page.evaluate(widest), page.viewport_size
    page.evaluate(f"addEventListener('beforeprint', () => window.printed = {widest})")
    page.pdf(format="A4")
    assert 600 < page.evaluate("printed") <= 700
    assert page.evaluate(widest) == on_screen
    page.emulate_media(media="print")
    page.evaluate("fitTo(true)")
    tables = "[...document.querySelectorAll('details[open] table')].map(one => one.offsetWidth)"
    assert max(page.evaluate(tables)) <= 700
    page.emulate_media(media="screen")
    page.evaluate("fitTo(false)")
    page.set_viewport_size(PHONE["viewport"])
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
    page.set_viewport_size(window)
    page.wait_for_function(f"() => {widest} === {on_screen}")
