# capfirm for a fleet: Postgres, Redis, and Airflow with Celery workers. See docs/deployment.md.
# No secret has a default: `python3 docker/make_env.py` writes them to .env.

x-airflow: &airflow
  build: .
  init: true
  restart: unless-stopped
  environment:
    CAPFIRM_DATABASE_URL: postgresql://capfirm:${CAPFIRM_DB_PASSWORD:?run docker/make_env.py}@postgres:5432/capfirm
    CAPFIRM_WEBHOOK_URL: ${CAPFIRM_WEBHOOK_URL:-}
    CAPFIRM_APPRISE_URLS: ${CAPFIRM_APPRISE_URLS:-}
    CAPFIRM_SMTP_URL: ${CAPFIRM_SMTP_URL:-}
    CAPFIRM_AIRFLOW_URL: http://api-server:8080
    CAPFIRM_AIRFLOW_USERNAME: admin
    CAPFIRM_AIRFLOW_PASSWORD: ${AIRFLOW_ADMIN_PASSWORD:?run docker/make_env.py}
    AIRFLOW__API__BASE_URL: ${AIRFLOW_BASE_URL:-http://127.0.0.1:8080}
    AIRFLOW__API__INSTANCE_NAME: capfirm
    AIRFLOW__API__SECRET_KEY: ${AIRFLOW_SECRET_KEY:?run docker/make_env.py}
    AIRFLOW__API_AUTH__JWT_SECRET: ${AIRFLOW_JWT_SECRET:?run docker/make_env.py}
    AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?run docker/make_env.py}@redis:6379/0
    AIRFLOW__CELERY__WORKER_CONCURRENCY: "4"
    AIRFLOW__CORE__DAGS_FOLDER: /usr/src/capfirm/dags
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__EXECUTOR: CeleryExecutor
    AIRFLOW__CORE__FERNET_KEY: ${AIRFLOW_FERNET_KEY:?run docker/make_env.py}
    AIRFLOW__CORE__LOAD_EXAMPLES: "False"
    # Four for each worker. Tasks beyond that would wait in Redis, where priorities do not count.
    AIRFLOW__CORE__PARALLELISM: ${AIRFLOW_PARALLELISM:-8}
    AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS: admin:admin
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://airflow:${AIRFLOW_DB_PASSWORD:?run docker/make_env.py}@postgres:5432/airflow
    AIRFLOW__SCHEDULER__ORPHANED_TASKS_CHECK_INTERVAL: "20"
    AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT: "120"
    AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT: "30"
    OMP_NUM_THREADS: "1"
    OPENBLAS_NUM_THREADS: "1"
  volumes:
    - capfirm-home:/var/lib/capfirm
    - airflow-logs:/var/lib/airflow/logs
    - ./site:/site:ro
  depends_on: &stores
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }
  logging: &logging
    driver: local

x-after-api-server: &after-api-server
  <<: *stores
  api-server: { condition: service_healthy }

x-patience: &patience
  interval: 30s
  timeout: 30s
  retries: 5
  start_period: 120s

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run docker/make_env.py}
      AIRFLOW_DB_PASSWORD: ${AIRFLOW_DB_PASSWORD:?run docker/make_env.py}
      CAPFIRM_DB_PASSWORD: ${CAPFIRM_DB_PASSWORD:?run docker/make_env.py}
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./docker/create-databases.sql:/docker-entrypoint-initdb.d/create-databases.sql:ro
    logging: *logging
    healthcheck:
      # Over TCP, which stays closed until the databases are made.
      test: [CMD, pg_isready, --host=127.0.0.1]
      interval: 5s
      retries: 24

  redis:
    image: redis:7.2
    restart: unless-stopped
    command: [redis-server, --requirepass, "${REDIS_PASSWORD:?run docker/make_env.py}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run docker/make_env.py}
    volumes:
      - redis:/data
    logging: *logging
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      retries: 24

  api-server:
    <<: *airflow
    command:
      - sh
      - -ec
      - |
        umask 077
        printf '{"admin": "%s"}' "$$CAPFIRM_AIRFLOW_PASSWORD" \
          > "$$AIRFLOW_HOME/simple_auth_manager_passwords.json.generated"
        airflow db migrate
        exec airflow api-server
    ports:
      - 127.0.0.1:${AIRFLOW_PORT:-8080}:8080
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import httpx; httpx.get('http://api-server:8080/api/v2/version').raise_for_status()"]

  scheduler:
    <<: *airflow
    command: [airflow, scheduler]
    depends_on: *after-api-server
    healthcheck:
      <<: *patience
      test: [CMD, airflow, jobs, check, --job-type, SchedulerJob, --local]

  dag-processor:
    <<: *airflow
    command: [python, -m, capfirm.orchestration.warm, dag-processor]
    depends_on: *after-api-server
    healthcheck:
      <<: *patience
      test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]

  worker:
    <<: *airflow
    # Task logs are on a volume that the API server reads, so no log server is needed.
    command: [python, -m, capfirm.orchestration.warm, celery, worker, --skip-serve-logs]
    depends_on: *after-api-server
    stop_grace_period: 2m
    deploy:
      replicas: ${WORKERS:-2}
    healthcheck:
      <<: *patience
      test:
        - CMD-SHELL
        - celery --app airflow.providers.celery.executors.celery_executor.app inspect ping --timeout 10 --destination "celery@$$(hostname)"

volumes:
  postgres:
  redis:
  capfirm-home:
  airflow-logs:
