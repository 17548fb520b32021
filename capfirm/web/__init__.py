"""The page in Airflow's UI: its routes and its views."""
