import json
from decimal import Decimal
from xml.etree import ElementTree

from capfirm.plant.days import ONE_DAY, wall_clock
from tests.jobs.operating import write_plant
from tests.jobs.receivers import http_server

TABLES = """
[[delivery]]
to = "out"

[[delivery]]
to = "grid"
format = "entsoe"
sender = "10X1001A1001A450"
receiver = "10YFR-RTE------C"
domain = "10YBE----------2"
"""


def test_an_operator_checks_nominates_and_sends_the_rest_by_hand(capfirm, db, tmp_path):
    path, day = write_plant(tmp_path, extra=TABLES), wall_clock().date() + 3 * ONE_DAY
    (tmp_path / "out").mkdir()
    checked = capfirm("deliver", path, "--check")
    assert [line.split()[0] for line in checked.out.splitlines()] == ["ok", "FAILED"]
    assert (checked.code, list((tmp_path / "out").iterdir())) == (1, [])

    nominated = capfirm("nominate", path, "--day", day)

    assert (nominated.code, "has NOT reached" in nominated.err) == (0, True)
    (sent,) = (tmp_path / "out").iterdir()
    assert sent.read_text() == capfirm("export", "golden", "--day", day).out
    xml = capfirm("export", "golden", "--day", day, "--format", "entsoe").out
    power_mw = [Decimal(e.text) for e in ElementTree.fromstring(xml).findall(".//{*}quantity")]
    power_kw = [Decimal(line.split(",")[2]) for line in sent.read_text().splitlines()[1:]]
    assert [1000 * each for each in power_mw] == power_kw
    assert max(power_kw) > 0
    status = capfirm("status", "--check", "--json")
    (plant,) = json.loads(status.out)["plants"]
    assert [each["state"] for each in plant["deliveries"]] == ["delivered", "failed"]
    assert (status.code, capfirm("deliver", "golden").code) == (1, 1)

    assert capfirm("deliver", "golden", "--day", day, "--sent-by-hand", 1).code == 0
    assert "NOT reached" not in capfirm("status").out
    (tmp_path / "grid").mkdir()
    assert capfirm("deliver", "golden", "--day", day, "--again").code == 0
    assert [each.read_text() for each in (tmp_path / "grid").iterdir()] == [xml]


def test_a_test_alert_says_which_channel_took_it(capfirm, tmp_path, monkeypatch):
    path = write_plant(tmp_path)
    assert "No alert channel" in capfirm("test-alert", path).err

    with http_server() as webhook:
        monkeypatch.setenv("CAPFIRM_WEBHOOK_URL", webhook.url)
        sent = capfirm("test-alert", path)
        webhook.status = 404
        refused = capfirm("test-alert", path)

    assert (sent.code, [post["kind"] for post in webhook.posts]) == (0, ["test"])
    assert (refused.code, "404" in refused.out) == (1, True)
