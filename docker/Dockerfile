FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/densecast
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY core core
COPY service service
COPY migrations migrations
RUN /opt/densecast/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home densecast && install -d -o densecast /var/cache/densecast
COPY --from=build /opt/densecast /opt/densecast
COPY docker/healthcheck.py /opt/healthcheck.py
ENV PATH=/opt/densecast/bin:$PATH NUMBA_CACHE_DIR=/var/cache/densecast PYTHONUNBUFFERED=1
USER densecast
WORKDIR /home/densecast
EXPOSE 8000
CMD ["densecast", "api", "--host", "0.0.0.0"]
