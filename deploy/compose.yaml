# A scheduler, workers and the service on one machine. DATA holds the study and its files.
#
#   export DATA=$PWD/data USER_ID=$(id -u)
#   docker compose -f deploy/compose.yaml up --build --detach --wait
#   docker compose -f deploy/compose.yaml run --rm run
#   docker compose -f deploy/compose.yaml up --detach --wait service    # http://127.0.0.1:8000
#
# The service lists each result in DATA. With EVGRID_TOKEN exported, it also takes jobs on the data
# sets there.
name: evgrid

x-evgrid: &evgrid
  image: evgrid
  pull_policy: never
  user: "${USER_ID:-1000}"
  init: true
  volumes:
    - "${DATA:-.}:/data"

services:
  scheduler:
    <<: *evgrid
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: >-
      dask scheduler --host ${SCHEDULER_HOST:-scheduler} --port ${SCHEDULER_PORT:-8786}
      --dashboard-address ${SCHEDULER_HOST:-scheduler}:${DASHBOARD_PORT:-8787}
    # Whoever reaches the scheduler can run code on the workers, so only the dashboard is published.
    ports:
      - "127.0.0.1:${DASHBOARD_PORT:-8787}:${DASHBOARD_PORT:-8787}"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import sys, urllib.request; urllib.request.urlopen(sys.argv[1])
        - http://${SCHEDULER_HOST:-scheduler}:${DASHBOARD_PORT:-8787}/health
      interval: 5s
      retries: 12

  worker:
    <<: *evgrid
    command: >-
      dask worker tcp://${SCHEDULER_HOST:-scheduler}:${SCHEDULER_PORT:-8786}
      --nthreads 1 --memory-limit 2GiB --no-dashboard
    deploy:
      replicas: ${WORKERS:-2}
    restart: on-failure
    depends_on:
      scheduler: {condition: service_healthy}

  run:
    <<: *evgrid
    profiles: [run]
    command: >-
      evgrid run ${STUDY:-study.yaml} -o ${OUTPUT:-result}
      --scheduler tcp://${SCHEDULER_HOST:-scheduler}:${SCHEDULER_PORT:-8786}
    depends_on: [worker]

  service:
    <<: *evgrid
    profiles: [serve]
    # It listens on all of the container's addresses, and is published on the host's loopback.
    command: >-
      evgrid serve . --host ${SERVICE_HOST:-0.0.0.0} --port ${SERVICE_PORT:-8000}
      --scheduler tcp://${SCHEDULER_HOST:-scheduler}:${SCHEDULER_PORT:-8786}
    environment:
      EVGRID_TOKEN: "${EVGRID_TOKEN:-}"
    ports:
      - "127.0.0.1:${SERVICE_PORT:-8000}:${SERVICE_PORT:-8000}"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import sys, urllib.request; urllib.request.urlopen(sys.argv[1])
        - http://127.0.0.1:${SERVICE_PORT:-8000}/health
      interval: 5s
      start_period: 60s
    stop_grace_period: 20s
    restart: on-failure:3
    depends_on: [worker]
