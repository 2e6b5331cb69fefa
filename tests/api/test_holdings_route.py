"""POST /v1/holdings, through the service and its client."""

import tailgauge
from app.api.holdings import EXAMPLE
from app.demo.samples import index_closes_csv


def test_the_example_is_read_in_each_content_type(api):
    content = api.get("/openapi.json").json()["paths"]["/v1/holdings"]["post"]["requestBody"]
    for kind, media in content["content"].items():
        value = media["examples"]["statement"]["value"]
        sent = {"content": value, "headers": {"content-type": kind}}
        if isinstance(value, dict):
            sent = {"files": {"file": ("held.csv", value["file"])}}
        found = api.post("/v1/holdings?dataset=demo", **sent).json()
        assert (found["holdings"], found["unit"]) == (
            {"SP500": 1_002_740, "NASDAQ": -331_764},
            "positions",
        )
        assert found["read_as"]["amount_column"] == "Market Value"
    assert api.post("/v1/holdings?dataset=nowhere", content=EXAMPLE).status_code == 404


def test_the_client_sends_prices_and_a_list_to_leave_out(api):
    found = tailgauge.Client(str(api.base_url)).holdings(
        b"Ticker,Shares\nnasdaq,3\nDAX,4\nCAC,5",
        prices=index_closes_csv(5),
        leave_out=["DAX", "CAC"],
    )
    assert (found["holdings"], found["unit"]) == ({"NASDAQ": 3}, "quantities")
    assert len(found.to_frame()) == 1
