"""The calculator's refusals and choices, with no Redis behind it."""

import asyncio
import re
from types import SimpleNamespace

import httpx
import pytest

from incomevalue.actuarial.contracts import FORMS, REDUCTIONS, REFUNDS
from incomevalue.actuarial.curve import Curve
from market_web.application import application
from tests.quoting import DAY
from tests.running import ROOT

CONTRACT = {"form": "life", "payment": 1000, "frequency": 12, "first_payment_months": 0, "sex": "M", "age": 70}
CHOICES = {"form": FORMS, "reduces_on": REDUCTIONS, "refund": REFUNDS}


@pytest.fixture(scope="module")
def app():
    flat = Curve((1.0, 30.0), (0.04, 0.04))
    curve = SimpleNamespace(date=DAY, for_discounting=lambda: flat)
    history = SimpleNamespace(loaded=True, latest_curve=lambda: curve)
    return application(history, is_following=lambda: False)


async def calculate(app, contract):
    """Call the route in this process. Nothing is sent over a network."""
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as client:
        return await client.post("/v1/calculator", json=contract)


@pytest.mark.parametrize(
    ("change", "field", "message"),
    [
        ({"form": "certain"}, "certain_years", "must be at least 1, for a period certain"),
        (
            {"form": "certain", "certain_years": 10, "term_years": 20},
            "certain_years",
            "does not agree with the years that it pays for",
        ),
        (
            {"form": "temporary", "certain_years": 20, "term_years": 10},
            "certain_years",
            "cannot be more than the years that it pays for",
        ),
        (
            {"refund": "cash", "premium": 100_000, "certain_years": 10},
            "refund",
            "cannot go together with guaranteed years",
        ),
        ({"term_years": 10}, "term_years", "is only for a temporary annuity"),
        ({"age": 2}, "age", "is not one that the mortality table covers"),
        (
            {"form": "joint", "joint_sex": "F", "joint_age": 2},
            "joint_age",
            "is not one that the mortality table covers",
        ),
        # These share a column or a code with one of the above, and keep the engine's words.
        ({"form": "temporary"}, "term_years", "is empty, and a temporary annuity needs it"),
        (
            {"form": "temporary", "term_years": 1, "refund": "cash", "premium": 100_000},
            "refund",
            "the payments end before they return the premium",
        ),
    ],
)
def test_a_reject_is_worded_in_terms_of_the_request(app, change, field, message):
    response = asyncio.run(calculate(app, CONTRACT | change))
    assert response.status_code == 422
    assert response.json() == {"detail": [{"loc": ["body", field], "msg": message, "type": "value_error"}]}


@pytest.mark.parametrize("name", CHOICES)
def test_the_route_takes_a_contracts_own_choices(app, name):
    schema = app.openapi()["components"]["schemas"]["Described"]["properties"][name]
    choice = schema.get("anyOf", [schema])[0]
    assert choice["enum"] == list(CHOICES[name])


@pytest.mark.parametrize("name", CHOICES)
def test_the_page_offers_a_contracts_own_choices(name):
    page = (ROOT / "services/market_web/page/index.html").read_text()
    (menu,) = re.findall(f'<select name="{name}">(.*?)</select>', page, re.DOTALL)
    assert sorted(re.findall('<option value="([^"]+)"', menu)) == sorted(CHOICES[name])
