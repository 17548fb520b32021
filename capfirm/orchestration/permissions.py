"""Asks Airflow who may write on the page."""

from airflow.api_fastapi.core_api.security import GetUserDep, requires_access_dag
from airflow.configuration import conf
from fastapi import HTTPException, Request, status

from capfirm.orchestration.dag_ids import dag_id
from capfirm.plant.settings import NAME_PATTERN
from capfirm.web.event_forms import Editor


def editor_of(name: str, request: Request, user: GetUserDep) -> Editor | None:
    """Return the user if they may edit the nominate DAG of the plant with this name."""
    if not NAME_PATTERN.fullmatch(name):
        return None
    try:
        requires_access_dag("PUT", param_dag_id=dag_id(name, "nominate"))(request, user)
    except HTTPException as refusal:
        if refusal.status_code != status.HTTP_403_FORBIDDEN:
            raise
        return None
    return Editor.named(user.get_name(), conf.get_mandatory_value("api", "secret_key"))
