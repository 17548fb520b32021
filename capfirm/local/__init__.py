"""The Postgres and Airflow of `capfirm up`, and the client of Airflow's REST API."""
