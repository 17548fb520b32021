"""What the DAGs need: timetables, runs and plugins. Only this package imports Airflow."""
