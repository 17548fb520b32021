# One image for every Airflow part of docker-compose.yml, and for the capfirm command.
FROM python:3.11-slim-bookworm

WORKDIR /usr/src/capfirm
COPY . .
RUN pip install --no-cache-dir --constraint constraints.txt ".[celery]"

# The volumes take their owner from these folders.
RUN useradd --uid 1000 --create-home capfirm \
    && install --directory --owner capfirm --mode 700 /var/lib/capfirm /var/lib/airflow/logs \
    && chown capfirm /var/lib/airflow
USER capfirm
WORKDIR /var/lib/capfirm
ENV CAPFIRM_HOME=/var/lib/capfirm AIRFLOW_HOME=/var/lib/airflow

# Fetches psql and pg_dump now, in the version of Compose's server, so that no backup has to.
RUN CAPFIRM_HOME=/tmp/fetch capfirm psql -c 'SELECT version()' && rm -r /tmp/fetch

CMD ["capfirm", "--help"]
