import gc

import pytest
from hypothesis import HealthCheck, settings

from tests.support import need_tool

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # Amaranth makes many small objects, and few of them are garbage.


@pytest.fixture(scope="session", autouse=True)
def own_config_folder(tmp_path_factory):
    """A card's build makes a key, which must not land among the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
        yield


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=need_tool("chromium"), timeout=180_000)


@pytest.fixture
def open_page(browser):
    """Opens a file in the browser. A script's error, or a request for anything else, fails."""
    page, errors, opened, requested = browser.new_page(), [], set(), set()
    page.set_default_timeout(180_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requested.add(request.url))

    def open_page(path):
        opened.add(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert (errors, requested - opened) == ([], set())
