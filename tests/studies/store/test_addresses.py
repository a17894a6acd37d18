import sqlalchemy

from wavefit.studies.store.addresses import connectable, embedded_uri, experiment_name


def test_addresses_suit_the_installed_libraries(tmp_path):
    folder = tmp_path / "my runs é 100%20"
    assert (
        sqlalchemy.make_url(connectable(embedded_uri(folder))).database == (folder / "mlflow.db").as_posix()
    )
    assert "my runs é" in embedded_uri(folder)
    for scheme in ("postgres", "postgresql"):
        assert sqlalchemy.create_engine(connectable(f"{scheme}:///runs")).driver == "psycopg2"
    assert (
        experiment_name("databricks", "wavefit")
        == experiment_name("databricks://x", "wavefit")
        == "/Shared/wavefit"
    )
    assert experiment_name("databricks", "/Users/me/x") == "/Users/me/x"
    assert experiment_name("sqlite:///databricks", "wavefit") == "wavefit"
