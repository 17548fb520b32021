import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest

from capfirm.errors import StoreError
from capfirm.home import shipped_folder
from capfirm.store.connection import Database
from capfirm.store.database import migrate, open_database
from capfirm.store.embedded import embedded_server

MIGRATIONS = len(list(shipped_folder("sql").glob("*.sql")))


def versions(db):
    return [row.version for row in db.run("SELECT version FROM capfirm.migration ORDER BY 1")]


def test_processes_that_start_together_migrate_once(database_url):
    def open_and_read(_):
        with open_database() as db:
            return versions(db)

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(open_and_read, range(6))) == [list(range(1, MIGRATIONS + 1))] * 6


def test_a_newer_schema_is_refused(db):
    db.insert("migration", version=999, software_version="9.0")

    with pytest.raises(StoreError, match=r"from capfirm 9\.0.*Upgrade"), open_database():
        pass


def test_a_failed_migration_leaves_nothing(db, tmp_path):
    folder = shutil.copytree(shipped_folder("sql"), tmp_path / "sql")
    (folder / "0998_good.sql").write_text("CREATE TABLE capfirm.extra ();")
    (folder / "0999_bad.sql").write_text("SELECT 1 / 0;")

    with pytest.raises(StoreError, match="division by zero"):
        migrate(db, folder)
    assert max(versions(db)) == MIGRATIONS
    assert db.first("SELECT to_regclass('capfirm.extra')")[0] is None


def test_a_role_that_only_owns_the_schema_is_enough(database_url):
    role = f"owner_{database_url.partition('test_')[2][:12]}"
    with closing(Database(database_url)) as admin:
        admin.run(f"CREATE ROLE {role} LOGIN; CREATE SCHEMA capfirm AUTHORIZATION {role}")

    with closing(Database(database_url.replace("//capfirm@", f"//{role}@"))) as db:
        migrate(db)
        assert max(versions(db)) == MIGRATIONS


def test_a_servers_own_formats_do_not_matter(db, database_url):
    name = db.first("SELECT current_database()")[0]
    db.run(f"ALTER DATABASE {name} SET IntervalStyle = iso_8601")

    with closing(Database(database_url)) as other:
        assert other.first("SELECT interval '-90 minutes'")[0] == timedelta(minutes=-90)


def test_an_unusable_url_is_explained_without_its_password(tmp_path):
    for url in (f"postgresql://me:s3cret@/db?host={tmp_path}", "postgres://me:s3cret%zz@[/db"):
        with pytest.raises(StoreError, match="CAPFIRM_DATABASE_URL") as failure:
            Database(url)
        assert "s3cret" not in str(failure.value)


def test_the_embedded_server_is_private_survives_a_crash_and_stops_with_its_last_user(tmp_path):
    folder = tmp_path / ('a "long" $name ' * 8)
    folder.mkdir(mode=0o700)
    with embedded_server(folder) as server:
        with embedded_server(folder), closing(Database(server.url("postgres"))) as db:
            db.run("CREATE TABLE kept AS SELECT 7 AS number")
            assert db.first("SHOW listen_addresses")[0] == ""
        assert (folder / "data" / "postmaster.pid").exists()
        assert stat.S_IMODE(server.socket_folder.stat().st_mode) == 0o700

        server.stop("immediate")
        server.ensure_running()
        with closing(Database(server.url("postgres"))) as db:
            assert db.first("SELECT number FROM kept").number == 7

    assert not (folder / "data" / "postmaster.pid").exists()
