"""Reading the service's answers."""

import json


def events(response):
    blocks = [block for block in response.text.split("\n\n")[:-1] if not block.startswith(":")]
    fields = [dict(line.split(": ", 1) for line in block.splitlines()) for block in blocks]
    return [(each["event"], json.loads(each["data"])) for each in fields]


def assert_problem(response, status, advice):
    assert response.status_code == response.json()["status"] == status
    assert response.headers["content-type"] == "application/problem+json"
    assert advice in response.json()["detail"]
