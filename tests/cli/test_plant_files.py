"""Templates and copies of a plant's file, through the command."""

import shutil

import pytest

from capfirm.home import plants_folder
from capfirm.store import plants
from tests.jobs.operating import count, measured_pv, write_plant, write_series


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def template(capfirm, db):
    capfirm("init", "reef")
    return plants_folder() / "reef.toml"


@pytest.fixture
def pv_file(tmp_path):
    return write_series(tmp_path / "pv.csv", measured_pv("2012-03-01"))


def test_a_template_has_no_deadlines_until_it_is_edited(capfirm, db, template):
    assert capfirm("watchdog").code == 0
    assert count(db, "service") == 0
    assert capfirm("status", "--check").code == 0

    replace_in(template, "Europe/Brussels", "Indian/Reunion")
    assert capfirm("watchdog").code == 0

    assert "reef (Indian/Reunion)" in capfirm("status").out
    assert count(db, "service") == 1


def test_the_time_zone_can_be_set_after_a_nomination_without_data(capfirm, template):
    assert capfirm("nominate", "reef", "--day", "2100-06-01").code == 0
    replace_in(template, "Europe/Brussels", "Indian/Reunion")

    assert capfirm("register", "reef").code == 0
    assert capfirm("watchdog").code == 0

    assert "2100-06-01T00:00:00+04:00" in capfirm("export", "reef", "--day", "2100-06-01").out


def test_a_templates_settings_do_not_stand_in_for_a_broken_edit(capfirm, db, template, pv_file):
    replace_in(template, '"Europe/Brussels"', '"America/Denvr"')

    result = capfirm("ingest", "reef", pv_file)

    assert (result.code, count(db, "measurement")) == (1, 0)
    assert "America/Denver" in result.err


def test_an_edited_copy_takes_the_place_of_an_untouched_template(
    capfirm, template, pv_file, tmp_path
):
    copy = tmp_path / "reef.toml"
    shutil.copy(template, copy)
    replace_in(copy, "Europe/Brussels", "America/Denver")

    assert capfirm("ingest", copy, pv_file).code == 0
    assert template.resolve() == copy


def test_a_copy_given_for_a_past_day_serves_that_command_alone(capfirm, db, tmp_path):
    own = write_plant(tmp_path)
    capfirm("register", own)
    (tmp_path / "trial").mkdir()
    copy = write_plant(tmp_path / "trial", export_limit_kw=10)

    result = capfirm("nominate", copy, "--day", "2012-03-05")

    assert (plants_folder() / "golden.toml").resolve() == own
    assert "this command alone" in result.err
    assert db.first("SELECT max(power_kw) FROM capfirm.nominations")[0] <= 10
    assert plants.require(db, "golden").plant.contract.export_limit_kw == 2000


def test_export_and_status_tell_of_an_outdated_nomination(capfirm, template):
    capfirm("nominate", "reef", "--day", "2100-06-01")
    assert "other conditions" not in capfirm("export", "reef", "--day", "2100-06-01").err
    replace_in(template, "export_limit_kw = 2000", "export_limit_kw = 50")

    assert "above the export limit" in capfirm("export", "reef", "--day", "2100-06-01").err
    assert capfirm("status", "--check").code == 1


def test_status_drops_an_alert_whose_cause_is_mended(capfirm, template):
    replace_in(template, "Europe/Brussels", "Europe/Brusels")
    capfirm("watchdog")
    assert "Not nominated at all" in capfirm("status").out

    replace_in(template, "Europe/Brusels", "Europe/Brussels")
    capfirm("watchdog")

    assert "Not nominated at all" not in capfirm("status").out


def test_a_plant_that_has_lost_its_file_is_not_called_unknown(capfirm, template):
    template.unlink()

    assert "lost its file" in capfirm("init", "reef").err
    assert "registered plant that has one" in capfirm("register", "reef").err
