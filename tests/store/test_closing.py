from autotuner.config import load_config
from autotuner.store import Store
from tests.support.tuning import oven


def test_a_call_that_outlives_the_store_leaves_no_connection_open(postgres, tmp_path):
    config = load_config({"loops": {"oven": oven()}, "store": postgres.new_store()})
    store = Store(tmp_path, config.store)
    with store.database.writing() as connection:
        driver = connection.connection.dbapi_connection
        store.close()
    assert driver.closed
