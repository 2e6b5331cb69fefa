"""The upload page, the report and Swagger UI, in headless Chromium."""

import os
import re
import shutil
from urllib.parse import urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from pytest import approx

from app.demo.samples import index_closes, index_closes_csv
from tests.api.test_files import HOSTILE
from tests.operations.test_report import sheet
from tests.support import pairs, service

expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("TAILGAUGE_BROWSER"), "chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, filter(None, names))), None)):
        pytest.skip("no Chromium on PATH, and TAILGAUGE_BROWSER does not name one")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser, api):
    """Fails its test on a script's error, a dialog, or a request off loopback."""
    page = browser.new_page(base_url=str(api.base_url))
    page.faults = []

    def on_console(message):
        # Chromium logs every refusal, and a question is one.
        if message.type == "error" and not re.search("status of (401|422)", message.text):
            page.faults.append(message.text)

    page.on("console", on_console)
    page.on("pageerror", lambda error: page.faults.append(str(error)))
    page.on("dialog", lambda dialog: page.faults.append(dialog.message))

    def only_loopback(route):
        if urlsplit(route.request.url).hostname == "127.0.0.1":
            route.continue_()
        else:
            page.faults.append(route.request.url)
            route.abort()

    page.route("**/*", only_loopback)
    yield page
    assert page.faults == []
    page.close()


def upload(page, content, name="closes.csv"):
    page.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": content})


def hold(page, content, name="held.csv"):
    page.set_input_files("#holdings", {"name": name, "mimeType": "text/csv", "buffer": content})


def answer(page, label):
    page.locator("#answers").get_by_role("button", name=re.compile(label)).click()


def report_of(page):
    """The report's frame, once it is there. A question or a refusal in its place fails at once."""
    expect(page.locator("#result:visible, #problem:visible")).to_be_visible()
    assert page.locator("#result").is_visible(), page.inner_text("#problem")
    report = page.frame_locator("#report")
    expect(report.locator("#var")).to_be_visible()
    return report


def figures(page, selector):
    texts = [text.split("\n")[0] for text in report_of(page).locator(selector).all_inner_texts()]
    return [float(re.sub("[,%]", "", text).replace("\u2212", "-")) for text in texts]


def historical(page):
    """The report's historical VaR and ES over the whole file."""
    return figures(page, "#estimators tbody tr:first-child td")


def cells(page, table):
    rows = page.locator(f"{table} tbody tr")
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(c => c.textContent))")


def history(**columns):
    dates = pd.bdate_range("2024-01-01", periods=len(next(iter(columns.values()))), name="Date")
    return pd.DataFrame(columns, dates).to_csv().encode()


# With under 40 losses, the historical VaR and ES at 0.975 are both the worst one. Here that is a
# fall of 10% in A, on a day when B rises by 5%. The last prices are 100 and 50.
A = [100, 101, 100, 90, 92, 93, 95, 96, 98, 100]
B = [40, 40.2, 40, 42, 43, 44, 46, 47, 49, 50]
# The worst fall is 57, and the last price 20.
OIL = [20, 21, 22, 21, 20, 19, 21, 20, -37, 10, 14, 15, 16, 17, 16, 20]


@pytest.mark.drill
def test_from_a_file_to_the_figures(page, api):
    page.goto("/")
    upload(page, index_closes_csv(501).replace(b"NASDAQ", HOSTILE.encode()), f"{HOSTILE}.csv")
    expect(page.locator("#read-as")).to_contain_text("501 rows")
    page.get_by_role("checkbox", name=HOSTILE).check()
    page.get_by_label("Position in S&P 500").fill("1000000")
    page.get_by_label(f"Position in {HOSTILE}").fill("-400000")
    page.select_option("[name=level]", "0.99")
    page.click("#run")
    expect(page.locator("#progress")).to_be_visible()
    expect(report_of(page).locator("h1")).to_have_text(f"S&P 500 and {HOSTILE}")
    prices = {name: closes[-501:] for name, closes in index_closes()[1].items()}
    expected = api.call(
        "risk", prices=prices, positions={"SP500": 1e6, "NASDAQ": -4e5}, levels=[0.99]
    )
    assert historical(page) == approx(pairs(expected)[0], abs=0.5)
    assert figures(page, "#var, #es") == figures(
        page, "#backtests .best td:is(:nth-child(5), :nth-child(6))"
    )


@pytest.mark.drill
def test_from_a_holdings_file_to_the_contributions(page, api):
    page.goto("/")
    upload(page, index_closes_csv(120))
    page.get_by_text("Paste or upload a list of holdings").click()
    hold(page, b"My fund\n\nTicker;Shares\nnasdaq;-40\nS&P 500;300\n")
    page.click("#run")
    prices = {name: closes[-120:] for name, closes in index_closes()[1].items()}
    (expected,) = api.call(
        "allocation", prices=prices, quantities={"SP500": 300, "NASDAQ": -40}, levels=[0.975]
    )["allocations"]
    parts = [*(unit["es_contribution"] for unit in expected["units"]), expected["es"]]
    assert figures(page, "#var, #es") == approx([expected["var"], expected["es"]], abs=0.5)
    assert figures(page, "#contributions .part") == approx(parts, abs=0.5)
    assert page.frames[1].evaluate("document.documentElement.scrollHeight <= innerHeight + 1")

    page.get_by_role("button", name="Remove held.csv").click()
    expect(page.locator("#result")).to_be_hidden()
    page.fill("#pasted", "S&P 500: 600\nNASDAQ: -80")
    page.click("#run")
    page.get_by_role("button", name="They count shares").click()
    expect(page.locator("[name=holdings_unit]")).to_have_value("quantities")
    expect(page.frame_locator("#report").locator("#assumptions")).to_contain_text("the list given")
    assert figures(page, "#es") == approx([2 * expected["es"]], abs=0.5)


@pytest.mark.drill
def test_from_a_sheet_of_pnl_and_var_to_its_zone(page):
    page.goto("/")
    upload(page, sheet().to_csv().encode())
    expect(page.locator("[name=var_column]")).to_have_value("VaR 99%")
    page.get_by_label("All columns").check()
    page.locator("#run").press("Enter")
    assert figures(page, "#exceptions, #var, #desk td") == [15, 100, 0, 15, 12]
    report = page.frame_locator("#report")
    expect(report.locator("#zone")).to_have_text("Red")
    expect(report.locator("#exception-list .rejected")).to_have_count(16)


@pytest.mark.drill
def test_choices_outlive_another_reading_but_not_their_file(page):
    page.goto("/")
    upload(page, index_closes_csv(30))
    page.get_by_label("All columns").check()
    page.get_by_label("Position in NASDAQ").fill("-250")
    page.get_by_text("Change how the file is read").click()
    with page.expect_response("**/v1/tables"):
        page.select_option("[name=decimal]", ".")
    expect(page.get_by_label("Position in NASDAQ")).to_have_value("-250")
    upload(page, index_closes_csv(40))
    expect(page.locator("#read-as")).to_contain_text("40 rows")
    expect(page.get_by_label("All columns")).not_to_be_checked()
    expect(page.get_by_label("Position in NASDAQ")).to_have_value("1")


@pytest.mark.drill
def test_the_demonstration_fits_a_phone(page):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto("/")
    page.click("#demo")
    expect(page.frame_locator("#report").locator("#grade")).to_be_visible()
    for frame in page.frames:
        assert frame.evaluate("document.documentElement.scrollWidth <= innerWidth")
        tables = "[...document.querySelectorAll('.scroll')]"
        assert frame.evaluate(f"{tables}.every(box => box.scrollWidth <= box.clientWidth)")


def test_a_doubt_is_shown_and_can_be_settled(page):
    page.goto("/")
    upload(page, b"01/02/2020,1.5\n02/02/2020,2\n")
    expect(page.get_by_role("alert")).to_contain_text("the day or the month first")
    page.get_by_role("button", name="The day comes first").press("Enter")
    expect(page.locator("#read-as")).to_contain_text("2020-02-01 to 2020-02-02")


def test_a_typed_amount_is_read_whole_or_refused(page):
    page.goto("/")
    upload(page, history(A=A, B=B))
    position, echo = page.get_by_label("Position in A"), page.locator("#columns output").first
    for typed, read in {
        "250k": "250,000 long",
        "1m": "1,000,000 long",
        "1.1 BN": "1,100,000,000 long",
        "(500000)": "500,000 short",
        "\u2212$1,250,000.50": "1,250,000.5 short",
        "1\u00a0000\u00a0000": "1,000,000 long",
        "2e6": "2,000,000 long",
        ".125": "0.125 long",
        "(250.000)": "Type -250000 for thousands, or -250.0000 for decimals.",
    }.items():
        position.fill(typed)
        assert echo.inner_text() == read
    for typed in (
        "",
        "1,5",
        "12,34,5",
        "1.000.000",
        "(-5)",
        "(5",
        "5%",
        "1mio",
        "1 2",
        "0x10",
        "k",
    ):
        position.fill(typed)
        assert echo.inner_text().startswith("Type an amount"), typed
    page.click("#run")
    expect(page.get_by_role("alert")).to_contain_text("The position in “A” cannot be read")
    expect(position).to_be_focused()

    position.fill("1m")
    page.get_by_role("checkbox", name="B", exact=True).check()
    page.get_by_label("Position in B").fill("(250k)")
    page.click("#run")
    assert figures(page, "#var") == [0.10 * 1e6 + 0.05 * 250e3]


def ask_about_oil(page):
    page.goto("/")
    upload(page, history(Close=OIL))
    page.get_by_label("Position in Close").fill("1,000,000")
    page.click("#run")
    answer(page, "^Rates")
    expect(page.get_by_role("alert")).to_contain_text("was typed as an amount of money")


def test_an_amount_is_asked_again_in_a_new_unit_and_no_answer_outlives_its_file(page):
    ask_about_oil(page)
    answer(page, "It is money: 50,000 units")
    assert figures(page, "#var") == [50_000 * 57]

    upload(page, history(Close=A))
    page.get_by_label("Position in Close").fill("1m")
    page.click("#run")
    assert figures(page, "#var") == [100_000]


@pytest.mark.drill
def test_an_amount_in_a_new_unit_can_be_typed_again_or_kept(page):
    ask_about_oil(page)
    page.click("#run")
    answer(page, "^1,000,000 is a number of units")
    assert figures(page, "#var") == [57e6]
    ask_about_oil(page)
    page.get_by_label("Position in Close").fill("2k")
    page.click("#run")
    assert figures(page, "#var") == [2_000 * 57]


@pytest.mark.drill
def test_quantities_do_not_carry_over_to_another_history(page):
    page.goto("/")
    upload(page, history(Close=A))
    page.get_by_label("Position in Close").fill("300")
    page.select_option("[name=quantities]", "true")
    page.click("#run")
    assert figures(page, "#var") == [3_000]
    upload(page, history(Close=A))
    page.get_by_label("Position in Close").fill("300")
    page.click("#run")
    assert figures(page, "#var") == [30]


@pytest.mark.drill
def test_a_level_that_was_given_for_one_record_cannot_turn_another_green(page):
    record = sheet()[["Hypothetical P&L", "VaR 99%"]]
    page.goto("/")
    upload(page, record.rename(columns={"VaR 99%": "VaR"}).to_csv().encode())
    page.click("#run")
    answer(page, r"^95")
    expect(report_of(page).locator("#zone")).to_have_text("Green")
    upload(page, record.assign(VaR=100.0).to_csv().encode())
    page.click("#run")
    expect(report_of(page).locator("#zone")).to_have_text("Red")

    page.select_option("[name=level]", "0.95")
    page.select_option("[name=var_column]", "VaR")
    expect(page.locator("[name=level]")).to_have_value("")


def test_the_holdings_are_shown_and_their_columns_can_be_chosen(page):
    page.goto("/")
    upload(page, history(**{HOSTILE: A, "B": B}))
    lines = f"Ticker,Market Value,{HOSTILE}\n{HOSTILE},5000,70\nB,-2000,10\nCash,900,\n".encode()
    hold(page, lines, f"{HOSTILE}.csv")
    expect(page.locator("#held-as")).to_have_text(f"{HOSTILE}.csv: 2 holdings, 1 of them short")
    assert cells(page, "#held") == [[HOSTILE, "5,000"], ["B", "-2,000"]]
    assert [row[:2] for row in cells(page, "#left-out")] == [["4", "Cash"]]
    page.click("#run")
    assert figures(page, "#var") == [500 + 100]

    page.select_option("[name=amount_column]", HOSTILE)
    expect(page.locator("#result")).to_be_hidden()
    page.select_option("[name=holdings_unit]", "quantities")
    expect(page.locator("#held thead")).to_contain_text(f"Quantities, from “{HOSTILE}”")
    assert cells(page, "#held") == [[HOSTILE, "70", "7,000"], ["B", "10", "500"]]
    page.click("#run")
    assert figures(page, "#var") == [700 - 25]

    hold(page, lines)
    page.click("#run")
    assert figures(page, "#var") == [500 + 100]
    assert page.locator("img").count() == 0


@pytest.mark.drill
def test_a_holding_without_a_history_can_be_left_out_and_taken_back(page):
    page.goto("/")
    upload(page, history(A=A, B=B))
    hold(page, f"Ticker,Market Value\nA,5000\nB,-2000\n{HOSTILE},1000\n".encode())
    answer(page, "^Leave")
    expect(page.locator("#left-out")).to_contain_text(HOSTILE)
    page.click("#run")
    assert figures(page, "#var") == [600]
    page.get_by_role("button", name="Take back").click()
    expect(page.get_by_role("alert")).to_contain_text("no history")
    expect(page.locator("#result")).to_be_hidden()

    answer(page, "^Leave")
    upload(page, history(**{"A": A, "B": B, HOSTILE: A}))
    page.get_by_role("button", name="Use held.csv again").click()
    page.click("#run")
    assert figures(page, "#var") == [700]


@pytest.mark.drill
def test_a_stored_dataset_takes_the_place_of_a_file(page, api):
    stored = {"kind": "prices", "alias": "page-fund", "name": HOSTILE}
    assert api.post("/v1/datasets", params=stored, content=history(A=A, B=B)).is_success
    page.goto("/")
    page.get_by_role("button", name="Use a stored dataset").click()
    expect(page.locator("#dataset")).to_contain_text(HOSTILE)
    page.select_option("#dataset", "page-fund")
    expect(page.locator("#read-as")).to_contain_text("page-fund: 10 rows of 2 series")
    page.get_by_role("checkbox", name="A", exact=True).check()
    page.get_by_label("Position in A").fill("250k")
    page.click("#run")
    assert figures(page, "#var") == [25_000]
    hold(page, b"Ticker,Shares\nA,50\nB,-40\n")
    page.click("#run")
    assert figures(page, "#var") == [600]
    assert api.delete("/v1/aliases/page-fund").is_success


@pytest.mark.drill
def test_paper_gets_the_whole_report_and_no_frame(page):
    page.goto("/")
    upload(page, index_closes_csv(120))
    page.click("#run")
    report_of(page)
    alone = page.context.browser.new_page()
    alone.set_content(page.get_attribute("#report", "srcdoc"))
    sizes = []
    for each, root in ((page, "#paper"), (alone, "main")):
        each.emulate_media(media="print")
        each.set_viewport_size({"width": 688, "height": 900})  # A4, less the margins.
        box = each.locator(root).bounding_box()
        sizes.append([box["width"], box["height"]])
        assert each.evaluate("document.documentElement.scrollWidth <= innerWidth")
    alone.close()
    assert sizes[0] == approx(sizes[1], abs=2)
    expect(page.locator("#report")).to_be_hidden()


@pytest.mark.drill
def test_a_key_in_curly_quotes_is_refused_for_what_it_is(page, tmp_path):
    with service(tmp_path, api_keys="alice-secret") as guarded:
        page.goto(str(guarded.base_url))
        page.fill("#key", "“alice-secret”")
        upload(page, history(Close=A))
        expect(page.get_by_role("alert")).to_contain_text("Take the quotation marks out")
        page.fill("#key", "alice-secret")
        page.press("#key", "Enter")
        expect(page.locator("#read-as")).to_contain_text("10 rows")


@pytest.mark.drill
def test_an_exchange_rate_can_be_typed(page):
    page.goto("/")
    upload(page, history(A=A, B=B))
    hold(page, b"Ticker,Market Value,Currency\nA,5000,USD\nB,-2000,EUR\n")
    expect(page.get_by_role("alert")).to_contain_text("Exchange rates")
    page.fill("[name=holdings_fx]", "EUR = 1.5")
    page.click("#run")
    assert figures(page, "#var") == [500 + 150]


@pytest.mark.drill
def test_yields_with_percent_signs_have_their_unit_in_the_headline(page):
    page.goto("/")
    upload(page, history(Yield=[f"{4 + price / 400}%" for price in A]))
    page.get_by_label("Position in Yield").fill("1m")
    page.click("#run")
    assert figures(page, "#var") == [1e6 * 10 / 400 / 100]
    expect(report_of(page).locator(".lead")).to_contain_text("1 percentage point")


@pytest.mark.drill
def test_a_share_named_gain_can_be_read_as_prices(page):
    page.goto("/")
    upload(page, history(GAIN=[*range(60, 100), 100, 90, *range(91, 101)]))
    page.get_by_label("Position in GAIN").fill("1m")
    page.click("#run")
    answer(page, "^Prices")
    assert figures(page, "#worst tbody tr:first-child td:last-child") == [100_000]


@pytest.fixture
def exports(reference_dir):
    return reference_dir / "files" / "exports"


def amounts(text):
    """Reads a list such as "AAA 1250.5 BBB 640"."""
    words = text.split()
    return pd.Series(map(float, words[1::2]), words[::2])


def thirty(exports, prices):
    shares = pd.read_csv(exports / "thirty_amount_of_shares.csv", index_col=0).iloc[:, 0]
    book = shares * prices.iloc[-1]
    assert (book.sum(), book.abs().sum()) == approx((3_234_558, 3_800_058), abs=0.5)
    return book


def ark(exports, _):
    lines = pd.read_csv(exports / "ark.csv").dropna(subset="ticker").set_index("ticker")
    book = lines["market value ($)"].str.replace("[$,]", "", regex=True).astype(float)
    assert book.sum() == approx(17_109_036_440.94, abs=0.01)
    return book


def ib_flex(exports, _):
    # The section POST: its header is on line 14.
    lines = pd.read_csv(exports / "ib_flex_sections.csv", skiprows=13, nrows=42)
    book = lines.set_index("Symbol")["PositionValue"]
    assert book.sum() == approx(588_210.47, abs=0.01)
    return book


def yahoo(exports, prices):
    lots = pd.read_csv(exports / "yahoo_portfolio.csv")
    return lots.groupby("Symbol")["Quantity"].sum() * prices.iloc[-1]


DEGIRO = "US6536561086 1019.29 US67059N1081 801.19"
# A statement, its prices, the answer to its one question, and its book by the exports' README.
STATEMENTS = [
    ("thirty_invested", "thirty", "^Shares", thirty),
    ("thirty_unsigned", "thirty", None, thirty),
    ("thirty_short_flag", "thirty", "is Y", thirty),
    ("thirty_amount_of_shares", "thirty", None, thirty),
    ("degiro_en_no_cash", "degiro_en", None, DEGIRO),
    ("degiro_en", "degiro_en", None, DEGIRO),
    ("trading212_pie", "trading212_pie", "^Value", "AAA 1250.5 BBB 640"),
    ("ark", "ark", None, ark),
    ("ib_activity_lots", "ib_activity_lots", None, "MUV2d 3078 UNVB 2928"),
    ("ib_flex_sections", "ib_flex_sections", None, ib_flex),
    (
        "fidelity_statement",
        "fidelity_statement",
        "^Leave out",
        "ROBO 325.5 AAPL 15774 V 2638.8 942792RU5 9890.1",
    ),
    ("yahoo_portfolio", "yahoo_portfolio", None, yahoo),
]


@pytest.mark.drill
@pytest.mark.parametrize(("name", "priced", "label", "book"), STATEMENTS)
def test_a_statement_gives_the_risk_of_its_book(page, exports, name, priced, label, book):
    # A month is quick to report on, and its VaR is its worst loss.
    prices = pd.read_csv(exports / f"{priced}.prices.csv", index_col=0).tail(22)
    book = amounts(book) if isinstance(book, str) else book(exports, prices)
    page.goto("/")
    upload(page, prices.to_csv().encode())
    page.set_input_files("#holdings", exports / f"{name}.csv")
    expect(page.locator("#found:visible, #problem:visible")).to_be_visible()
    if label and page.locator("#problem").is_visible():
        answer(page, label)
    expect(page.locator("#held tbody tr")).to_have_count(len(book))
    listed = {row[0]: float(re.sub("[, A-Z]", "", row[-1])) for row in cells(page, "#held")}
    assert listed == approx({" ".join(n.split()): size for n, size in book.items()}, abs=0.01)
    page.click("#run")
    worst = -(prices[book.index].pct_change().dropna() @ book).min()
    assert figures(page, "#var") == approx([worst], rel=5e-4)


# A file, the answer to its one question, and the report's figures as the exports' README has them.
RECORDS = [
    ("backtest_spanish.xlsx", "loss is positive.*99%", {"#exception-list .rejected": 5}),
    ("returns_one_400pct.csv", "^Returns as fractions", {"#var": "8.37%", "#es": "9.76%"}),
    ("desks_gap.csv", "as zero", {"#var": "1,343,610", "#grade": "Fails"}),
    (
        "var_15_actual_3_hypothetical.xlsx",
        None,
        {"#zone": "Red", "#exceptions": "15", "#grade": "Fails", "#exception-list .rejected": 18},
    ),
    ("var_holidays.csv", "holidays", {"#zone": "Green", "#exceptions": "2"}),
]


@pytest.mark.drill
@pytest.mark.parametrize(("name", "label", "wanted"), RECORDS)
def test_a_record_gives_its_figures(page, exports, name, label, wanted):
    """A number in `wanted` is how many elements there are, and a text is what the one says."""
    page.goto("/")
    page.set_input_files("#file", exports / name)
    page.click("#run")
    if label:
        answer(page, label)
    report = report_of(page)
    found = {
        selector: report.locator(selector).count()
        if isinstance(value, int)
        else report.locator(selector).inner_text()
        for selector, value in wanted.items()
    }
    assert found == wanted


@pytest.mark.drill
def test_a_repeated_row_is_settled_without_mixing_the_desks(page, exports):
    page.goto("/")
    page.set_input_files("#file", exports / "desks_duplicate.csv")
    answer(page, "^Keep the last")
    page.click("#run")
    rows = pd.read_csv(exports / "desks_duplicate.csv")
    pnl = rows.drop_duplicates(["date", "desk"], keep="last").groupby("date")["pnl"].sum()
    # 2.5% of 320 days are 8, so the ES is the mean of the 8 worst.
    assert historical(page)[1] == approx(-pnl.nsmallest(8).mean(), abs=0.5)


@pytest.mark.parametrize(("operation", "answer"), [("risk", '"es"'), ("tables", '"NASDAQ"')])
@pytest.mark.drill
def test_swagger_ui_executes_an_example(page, operation, answer):
    page.goto("/docs")
    block = page.locator(f"[id^=operations-][id$=-{operation}]").first
    block.locator(".opblock-summary-control").click()
    block.get_by_role("button", name="Execute").click()
    expect(block.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")
    expect(block.locator(".live-responses-table")).to_contain_text(answer)
