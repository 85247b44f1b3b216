# One image for the server and all the services. Build it from the repository's root.
FROM python:3.11-slim AS build
COPY pyproject.toml requirements.txt README.md /source/
COPY shared /source/shared
COPY services /source/services
COPY gateway /source/gateway
COPY cli /source/cli
RUN python -m venv /opt/incomevalue \
 && /opt/incomevalue/bin/pip install --no-cache-dir -c /source/requirements.txt /source

FROM python:3.11-slim
COPY --from=build /opt/incomevalue /opt/incomevalue
RUN useradd --uid 10001 --create-home incomevalue && install -d -o incomevalue /data
USER 10001
# The engine is compiled for the processor that runs it, so its cache cannot be part of the image.
ENV PATH=/opt/incomevalue/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba
ENTRYPOINT ["incomevalue"]
