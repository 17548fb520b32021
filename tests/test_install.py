import pytest

from scripts.install import UvCannotError, pip_settings, uv_variables

LISTING = r""":env:.index-url='https://mirror.example/simple?a=b'
:env:.find-links=''
download.no-index='true'
global.extra-index-url='\nhttps://one.example\nhttps://two.example'
global.find-links='/wheels /more'
global.index-url='https://overridden.example'
global.progress-bar='off'
global.timeout='5'
install.timeout='60'
"""


def test_uv_is_given_the_settings_that_pip_would_use():
    expected = {
        "UV_INDEX_URL": "https://mirror.example/simple?a=b",
        "UV_EXTRA_INDEX_URL": "https://one.example https://two.example",
        "UV_FIND_LINKS": "/wheels,/more",
        "UV_HTTP_TIMEOUT": "60",
    }

    assert uv_variables(pip_settings(LISTING)).items() >= expected.items()


@pytest.mark.parametrize("setting", ["no-index", "proxy", "require-hashes"])
def test_a_setting_that_uv_would_ignore_leaves_the_install_to_pip(setting):
    with pytest.raises(UvCannotError, match=setting):
        uv_variables(pip_settings(f"{LISTING}global.{setting}='1'"))
