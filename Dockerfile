FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY app app
RUN python -m venv /opt/tailgauge \
    && /opt/tailgauge/bin/pip install --no-cache-dir -c constraints.txt .
WORKDIR /
RUN NUMBA_CACHE_DIR=/opt/tailgauge/kernels /opt/tailgauge/bin/tailgauge warm \
    && chmod -R a+rX /opt/tailgauge/kernels

FROM python:3.11-slim
COPY --from=build /opt/tailgauge /opt/tailgauge
COPY --chmod=755 docker-entrypoint.sh /opt/tailgauge/bin/docker-entrypoint.sh
RUN useradd --uid 10001 --home-dir /data tailgauge && install -d -o tailgauge /data
ENV PATH=/opt/tailgauge/bin:$PATH TAILGAUGE_DATA_DIR=/data
USER 10001
VOLUME /data
EXPOSE 8000
# On another processor than the build's, the kernels are compiled again before /ready.
HEALTHCHECK --interval=10s --timeout=5s --start-period=300s \
    CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8000/ready')"]
ENTRYPOINT ["docker-entrypoint.sh"]
# This refuses to start without TAILGAUGE_API_KEYS or TAILGAUGE_ALLOW_OPEN.
CMD ["tailgauge", "serve", "--host", "0.0.0.0"]
