# A scheduler and workers on one machine. DATA is a folder that holds the study and its files.
#
#   export DATA=$PWD/data USER_ID=$(id -u)
#   docker compose -f deploy/compose.yaml up --build --detach --wait
#   docker compose -f deploy/compose.yaml run --rm run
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
