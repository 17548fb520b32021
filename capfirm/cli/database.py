"""Commands that run PostgreSQL's own programs on capfirm's database."""

import typer

PASS_THROUGH = {"allow_extra_args": True, "ignore_unknown_options": True}


def psql(context: typer.Context) -> None:
    """Run psql on capfirm's database. Further arguments go to psql."""
    _run("psql", context.args)


def pg_dump(context: typer.Context) -> None:
    """Back up capfirm's schema as SQL, on standard output. Further arguments go to pg_dump."""
    _run("pg_dump", ["--schema=capfirm", "--no-owner", "--no-privileges", *context.args])


def _run(name: str, arguments: list[str]) -> None:
    """Run one of PostgreSQL's programs, and exit with its exit code."""
    from capfirm.store.clients import run_client

    raise typer.Exit(run_client(name, arguments))
