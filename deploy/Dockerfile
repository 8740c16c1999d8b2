# From the project's root: docker build -f deploy/Dockerfile -t nefgate:local .
# Python 3.13, because TLS-PSK needs it.
FROM python:3.13-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY nefgate nefgate
RUN python -m venv --without-pip /opt/nefgate \
    && pip --python /opt/nefgate/bin/python install --no-cache-dir -c constraints.txt ".[otel,postgresql]"

FROM python:3.13-slim-bookworm
COPY --from=build /opt/nefgate /opt/nefgate
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /var/lib/nefgate --shell /usr/sbin/nologin nefgate \
    && install -d -o 10001 -g 10001 -m 700 /var/lib/nefgate /run/secrets/nefgate
ENV PATH=/opt/nefgate/bin:$PATH NEFGATE_CONFIG=/etc/nefgate/nefgate.yaml
USER 10001:10001
WORKDIR /var/lib/nefgate
EXPOSE 8443 8081 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-I", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["nefgate"]
CMD ["serve"]
