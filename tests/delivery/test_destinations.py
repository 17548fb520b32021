import traceback
from datetime import date

import pytest

from capfirm.errors import PlantFileError
from capfirm.plant.destinations import checked_eic, file_name_from
from capfirm.plant.file import load_plant
from tests.jobs.operating import write_plant

PRIVATE_KEY = "-----BEGIN A PRIVATE KEY-----\ns3cret\n-----END A PRIVATE KEY-----"


def destinations(folder, table):
    return load_plant(write_plant(folder, extra=f"[[delivery]]\n{table}")).delivery


@pytest.mark.parametrize(
    ("table", "fix"),
    [
        ('to = "sftp://plant:s3cret@127.0.0.1/in/"', "password_env"),
        ('to = "sftp://plant:s3cret/#?@127.0.0.1/in/"', "password_env"),
        ('to = "sftp://me@work:s3cret@127.0.0.1/in/"', "password_env"),
        ('to = "sftp://plant:12/s3cret@127.0.0.1/in/"', "password_env"),
        ('to = "https://s3cret@127.0.0.1/in"', "token_env"),
        ('to = "https://127.0.0.1/in?a=1&api_key=s3cret"', "api_key=${GRID_TOKEN}"),
        ('to = "plant:s3cret@127.0.0.1/in"', "sftp://"),
        ('to = "ftp://plant:s3cret@127.0.0.1/in"', "sftp://"),
        ('to = "mailto://plant:s3cret@127.0.0.1"', "CAPFIRM_SMTP_URL"),
        ("to = sftp://plant:s3cret@127.0.0.1/in/", "double quotes"),
        ('to = "https://127.0.0.1/in?token=s3cret', "not valid TOML"),
        ('to = "sftp://127.0.0.1"\npassword = "s3cret"', "password_env"),
        ('to = "sftp://127.0.0.1"\npassword = s3cret', "double quotes"),
        ('to = "sftp://127.0.0.1"\npassword_env = "s3cret!"', "name of the variable"),
        ('to = "sftp://127.0.0.1"\npassword_env = "s3cret"', "name of the variable"),
        ('to = "https://127.0.0.1/hook/s3cretXq7Lm2Zp9Rt4Vw8Ky"', "${GRID_TOKEN}"),
        ('to = "https://127.0.0.1/in?t=s3cretXq7Lm2Zp9Rt4Vw8Ky"', "${GRID_TOKEN}"),
        ('to = "https://127.0.0.1/hook/s3cretXq7Lm2Zp9Rt4Vw8Ky', "not valid TOML"),
        ('to = "https://127.0.0.1/in?X-Signature=s3cret"', "X-Signature=${GRID_TOKEN}"),
        ('to = "127.0.0.1/in?token=s3cret"', "https://"),
        ('to = "https//plant:s3cret@127.0.0.1/in"', "https://"),
        ('to = "sftp://127.0.0.1"\nconnection = "sftp://plant:s3cret@127.0.0.1"', "its id"),
        ('to = "sftp://127.0.0.1"\npassphrase = "s3cret"', "delivery (number 1)"),
        ('to = "sftp://127.0.0.1"\npassphrase = s3cret', "double quotes"),
        (f'to = "sftp://127.0.0.1"\nkey_file = """{PRIVATE_KEY}"""', "path"),
        (f'to = "sftp://127.0.0.1"\nhost_key = """{PRIVATE_KEY}"""', "public key"),
        ('to = "out"\n[alerts]\napprise_urls_env = "json://127.0.0.1/s3cret"', "name of the"),
    ],
)
def test_a_secret_in_the_plant_file_is_refused_and_not_repeated(tmp_path, table, fix):
    with pytest.raises(PlantFileError) as refusal:
        destinations(tmp_path, table)

    assert fix in str(refusal.value)
    assert "s3cret" not in "".join(traceback.format_exception(refusal.value))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('to = ""', "delivery.to"),
        ('to = "sftp://127.0.0.1:port/"', "host or port"),
        ('to = "${GRID_URL}"', "only in the path"),
        ('to = "sftp://127.0.0.1/${FOLDER}/"', "only in the path"),
        ('to = "mailto:desk"', "mailto:desk@"),
        ('to = "out"\nformat = "cvs"', "not a format"),
        ('to = "out"\nformat = "entsoe"\nsender = "10YBE----------2"', "add receiver, domain"),
        ('to = "out"\nhost_key = "ssh-ed25519 AAAA"', "only sftp"),
        ('to = "out"\ntime_limit_s = 31', "at most 30"),
        ('to = "out"\nfilename = "../{plant}.csv"', "plain file name"),
        ('to = "out"\nfilename = ".."', "plain file name"),
        ('to = "out"\nfilename = "{day:%D}.csv"', "plain file name"),
        ('to = "out"\nfilename = "{date}.csv"', "{day}"),
        ('to = "out"\nfilename = "{day.year}.csv"', "{day}"),
        ('to = "out"\n[[delivery]]\nto = "out/"', "same name"),
    ],
)
def test_a_wrong_table_is_refused_with_its_fix(tmp_path, table, words):
    with pytest.raises(PlantFileError) as refusal:
        destinations(tmp_path, table)

    assert words in str(refusal.value)


def test_paths_start_at_the_plant_file_and_each_mailbox_is_a_destination(tmp_path):
    folder, one, other = destinations(
        tmp_path,
        'to = "out"\nformat = "day.xml.j2"\n'
        '[[delivery]]\nto = "mailto:a@example.com, b@example.com?subject={day}"\nformat = "CSV"',
    )

    assert (folder.to, folder.template) == (str(tmp_path / "out"), tmp_path / "day.xml.j2")
    assert folder.filename_pattern.endswith("_v{revision}.xml")
    assert (one.to, one.format) == ("mailto:a@example.com?subject={day}", "csv")
    assert other.to == "mailto:b@example.com?subject={day}"


@pytest.mark.parametrize(
    "path", ["api/v2/DayAheadScheduleDocuments", "10X1001A1001A450?site=DE0001234567890123456789"]
)
def test_words_and_codes_in_an_address_are_not_taken_for_tokens(tmp_path, path):
    assert destinations(tmp_path, f'to = "https://127.0.0.1/{path}"')[0].kind == "http"


def test_a_name_is_checked_again_with_its_real_values():
    with pytest.raises(ValueError, match="plain file name"):
        file_name_from("..{revision:c}x", "roof", date(2027, 1, 1), ord("/"))


@pytest.mark.parametrize("code", ["10YBE----------2", "10X1001A1001A450", "10YFR-RTE------C"])
def test_a_published_eic_code_passes_and_no_single_typo_does(code):
    assert checked_eic(code.lower()) == code
    for place in range(16):
        with pytest.raises(ValueError, match="check character"):
            checked_eic(code[:place] + "Z" + code[place + 1 :])
