"""Uploads and reports from Swagger UI, in headless Chromium."""

import pytest
from playwright.sync_api import expect

from app.demo.samples import index_closes_csv
from tests.api.test_browser import browser as browser
from tests.api.test_browser import page as page

pytestmark = pytest.mark.drill


def toggled(page, operation):
    block = page.locator(f"[id^=operations-][id$=-{operation}]").first
    block.locator(".opblock-summary-control").click()
    return block


def executed(page, block):
    with page.expect_response("**/v1/**") as call:
        block.get_by_role("button", name="Execute").click()
    return call.value


def test_a_file_is_stored_from_a_form_that_was_reopened(page):
    page.goto("/docs")
    block = toggled(page, "create_dataset")
    expect(block.locator(".parameter__name").first).to_have_text("kind")
    assert executed(page, block).status == 201
    content_type = block.locator(".body-param-content-type select")
    content_type.select_option("multipart/form-data")
    expect(block.locator("input[type=file]")).to_be_visible()
    toggled(page, "create_dataset")
    expect(content_type).to_be_hidden()
    toggled(page, "create_dataset")
    file = {"name": "closes.csv", "mimeType": "text/csv", "buffer": index_closes_csv(9)}
    block.locator("input[type=file]").set_input_files(file, timeout=20_000)
    expect(content_type).to_have_value("multipart/form-data")
    page.wait_for_timeout(500)  # Swagger UI takes a form's changes only after a pause.
    assert executed(page, block).json()["rows"] == 9
    assert executed(page, toggled(page, "delete_dataset")).status == 204


def test_a_report_is_saved_as_a_page_and_points_to_the_upload_page(page, api):
    page.goto("/docs")
    block = toggled(page, "report")
    link = block.get_by_role("link", name="upload page")
    assert link.evaluate("link => link.href").rstrip("/") == str(api.base_url).rstrip("/")
    assert executed(page, block).status == 200
    expect(block.locator("a[download]")).to_have_attribute("download", "report.html")
