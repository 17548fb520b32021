"""Adds the capfirm page to the Airflow UI."""

from functools import cached_property
from typing import Any

from airflow.plugins_manager import AirflowPlugin


class CapfirmPlugin(AirflowPlugin):
    """The plugin that serves the page, and links to it from Airflow's navigation bar."""

    name = "capfirm"
    external_views = [  # noqa: RUF012 - Airflow's own declaration
        {
            "name": "capfirm",
            # Relative to the UI's base, so that they hold behind a proxy's path prefix too.
            "href": "capfirm/",
            "icon": "capfirm/static/icon.svg",
            "url_route": "capfirm",
            "destination": "nav",
        }
    ]

    @cached_property
    def fastapi_apps(self) -> list[dict[str, Any]]:  # type: ignore[override]
        """Build the page's app on demand: every process loads plugins, but only one serves it."""
        from airflow.api_fastapi.core_api.security import requires_authenticated

        from capfirm.orchestration.permissions import editor_of
        from capfirm.web.routes import create_app

        app = create_app(requires_authenticated(), editor=editor_of)
        return [{"name": "capfirm", "url_prefix": "/capfirm", "app": app}]
