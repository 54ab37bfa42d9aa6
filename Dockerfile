# docker build -t loop-autotuner .
# docker run --stop-timeout 90 -p 127.0.0.1:8080:8080 \
#     -v ./plant:/etc/autotuner:ro -v autotuner:/data loop-autotuner
#
# An image cannot set its own stop timeout, and Docker's 10 s may cut a hand-back short.

FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY autotuner autotuner
COPY simulators simulators
COPY config config
RUN python -m venv /opt/autotuner \
    && /opt/autotuner/bin/pip install --no-cache-dir --constraint constraints.txt ".[postgres]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data autotuner \
    && install --directory --owner autotuner --group autotuner /data
COPY --from=build /opt/autotuner /opt/autotuner
ENV PATH=/opt/autotuner/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    AUTOTUNER_CONFIG=/etc/autotuner/autotuner.toml \
    AUTOTUNER_DATA=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8080
# http.client, because urllib would send this through any proxy that the environment names.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8080, timeout=8); c.request('GET', '/healthz?workers=false'); raise SystemExit(c.getresponse().status != 200)"]
# No shell stands between the signal and the service.
STOPSIGNAL SIGTERM
ENTRYPOINT ["autotuner"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8080"]
