"""The page in a real Chromium, from an empty system to a full one."""

from datetime import date

import pytest
from playwright.sync_api import expect, sync_playwright

from incomevalue_cli.demo.quotes import made_up_market
from tests.running import CHROMIUM

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH, so the page is not tested")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def page(system):
    """Whatever a test does, the page must raise no error and ask for nothing that is not there, or from elsewhere."""
    errors, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page(viewport={"width": 1200, "height": 900})
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: "Content Security Policy" in message.text and errors.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.on("response", lambda response: response.status == 404 and errors.append(response.url))
        page.goto(system.address)
        yield page
    assert not errors and all(url.startswith(system.address) for url in requests)


@pytest.fixture
def full(page, system, cli, samples):
    cli("submit", *(path for name, path in samples.items() if "book" not in name), "--home", system.home, "--wait")
    expect(page.locator("#mortality")).to_be_visible()
    return page


def test_it_explains_itself_when_empty_and_fills_in_without_a_reload(page, system, cli, samples):
    expect(page.get_by_role("heading", name="Nothing is published yet")).to_be_visible()
    cli("submit", samples["survey-quotes"], samples["treasury-yields"], "--home", system.home, "--wait")
    expect(page.locator("#points tbody tr").nth(2).locator("td")).to_have_text(["4.020%", "3.246%", "0.774%"])
    expect(page.locator("#empty")).to_be_hidden()
    expect(page.locator("#curve .notice")).to_contain_text("Stale")


def test_charts_tables_and_notices(full):
    expect(full.locator("#curve-chart .scatterlayer .trace")).to_have_count(2)
    expect(full.locator("#survival-chart .scatterlayer .trace")).to_have_count(4)
    expect(full.locator("#sample-table tbody td")).to_have_count(28)
    full.get_by_label("Market").select_option("US")
    expect(full.locator("#ily .legend")).to_contain_text("10-year government")
    expect(full.locator("#indices .notices")).to_contain_text("Made up")
    expect(full.locator("#pay")).to_contain_text("the Canadian method", use_inner_text=True)
    expect(full.locator("#pay table")).to_contain_text("10-year government")
    expect(full.locator("#curve-history .scatterlayer .trace")).to_have_count(4)
    expect(full.locator("#bases tbody tr")).to_have_count(5)
    expect(full.locator("#bases")).to_contain_text("a2000 (in use)")
    full.get_by_label("Market").select_option("CA")
    expect(full.locator("#pay table")).to_contain_text("Joint 70/65 (interpolated)2013-12-255.939%")
    expect(full.locator("#indices .notices")).not_to_contain_text("Made up")


def test_the_calculator_from_the_keyboard_alone(full):
    full.get_by_label("Kind").focus()
    for key in ("Tab", "Tab", "Tab", "0", "Enter"):  # to the months until the first payment
        full.keyboard.press(key)
    expect(full.locator("#income-value")).to_have_text(
        full.locator("#sample-table tbody tr").nth(3).locator("td").first.inner_text()
    )
    expect(full.locator("#disclosure")).to_contain_text("not a cash value")
    expect(full.locator("#payments-chart .bars")).to_have_count(2)
    for key in ("Tab", "Tab", "Tab", "Tab", "Tab", "ArrowDown", "Tab", "Enter"):  # a cash refund, with no premium
        full.keyboard.press(key)
    expect(full.get_by_role("alert")).to_have_text("Premium, for a refund ($): a refund needs the premium")


def test_a_result_goes_when_its_inputs_change_and_a_refusal_is_in_the_pages_words(full):
    full.reload()
    full.get_by_role("button", name="Work out the value").click()
    expect(full.locator("#answer")).to_be_visible()
    full.get_by_label("Kind").select_option("certain")
    expect(full.locator("#answer")).to_be_hidden()
    full.get_by_role("button", name="Work out the value").click()
    expect(full.get_by_role("alert")).to_have_text("Guaranteed (years): must be at least 1, for a period certain")
    full.get_by_role("button", name="Compare them").click()
    expect(full.locator("#offers .answer")).to_contain_text("7.853%")
    full.get_by_label("The later age").fill("70")
    expect(full.locator("#offers .answer")).to_be_hidden()


def test_it_fits_a_phone(full):
    full.set_viewport_size({"width": 360, "height": 740})
    full.reload()
    expect(full.locator("#survival-chart .scatterlayer .trace")).to_have_count(4)
    assert full.evaluate("document.documentElement.scrollWidth") == 360
    assert full.locator("#sample .scroll").evaluate("box => box.scrollWidth - box.clientWidth") == 0


def test_a_thin_curve_of_today_is_marked_thin_and_not_stale(full, system, cli):
    quotes, yields = made_up_market([date.today()], carriers=6)
    quotes.drop("made_up").write_csv("quotes.csv")
    yields.write_csv("yields.csv")
    cli("submit", "quotes.csv", "yields.csv", "--home", system.home, "--wait")
    expect(full.locator("#curve .notice")).to_have_text(
        ["Thin market: fewer carriers quoted than the method asks for."]
    )
