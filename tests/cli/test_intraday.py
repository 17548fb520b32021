import json

from tests.jobs.operating import write_plant


def test_advice_is_given_for_a_nominated_day_and_a_plant_without_gates_is_told_so(
    capfirm, db, tmp_path
):
    capfirm("register", write_plant(tmp_path))
    asked = ("setpoint", "golden", "--soc-kwh", 1000, "--pv-kw", 2000, "--at", "2012-03-07T19:05Z")
    assert "has no nomination" in capfirm(*asked).err
    capfirm("nominate", "golden", "--day", "2012-03-07")

    advice = json.loads(capfirm(*asked, "--json").out)

    assert advice["period_start"] == "2012-03-07T12:00:00-07:00"
    assert advice["export_kw"] + advice["curtailment_kw"] == 2000
    assert "This is advice" in capfirm(*asked).out
    assert "no gate ahead" in capfirm("renominate", "golden").err
