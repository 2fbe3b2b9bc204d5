# From the repository's root: docker build -f deploy/Dockerfile -t evgrid .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md requirements.lock ./
COPY catalogs catalogs
COPY evgrid evgrid
COPY services services
RUN python -m venv /opt/evgrid \
    && /opt/evgrid/bin/pip install --no-cache-dir -c requirements.lock '.[grib,remote]'

FROM python:3.11-slim
# Rasterio's wheel needs libexpat, which the slim image lacks.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home evgrid
COPY --from=build /opt/evgrid /opt/evgrid
# The caches are under /tmp so that any user id, and a read-only root, will do.
ENV PATH=/opt/evgrid/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    MPLCONFIGDIR=/tmp/matplotlib \
    XDG_CACHE_HOME=/tmp/cache
USER 1000
WORKDIR /data
CMD ["evgrid", "--help"]
