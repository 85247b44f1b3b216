# One image for Redis and all the services. Build it from the repository's root.
# BASE is any image with Python 3.11 or later, its venv module, and glibc.
ARG BASE=python:3.11-slim
FROM $BASE AS build
COPY pyproject.toml requirements.txt README.md docker-compose.yml /source/
COPY shared /source/shared
COPY services /source/services
COPY gateway /source/gateway
COPY cli /source/cli
COPY deploy /source/deploy
# With wheels in deploy/wheels, it needs no network.
RUN python3 -m venv /opt/incomevalue \
 && offline=$([ ! -d /source/deploy/wheels ] || echo --no-index --find-links /source/deploy/wheels) \
 && /opt/incomevalue/bin/pip install --quiet --no-cache-dir $offline -c /source/requirements.txt /source

FROM $BASE
COPY --from=build /opt/incomevalue /opt/incomevalue
RUN useradd --uid 10001 --create-home incomevalue && install -d -o incomevalue /data && install -d -m 1777 /engine
USER 10001
# The engine is compiled for the processor that runs it, so its cache is a volume and not part of the image.
ENV PATH=/opt/incomevalue/bin:$PATH NUMBA_CACHE_DIR=/engine MPLCONFIGDIR=/tmp
ENTRYPOINT ["incomevalue"]
