# One image for the coordinator, the operator and every hub. It holds no case and no key.
# BASE is a Debian-like image with Python 3.11 to 3.14, its venv module, and flock.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
# The dependencies come first, so that a change to the source does not install them again.
COPY pyproject.toml constraints.txt ./
RUN python3 -m venv /opt/flexmarket \
 && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > /tmp/dependencies.txt \
 && /opt/flexmarket/bin/pip install --no-compile -c constraints.txt -r /tmp/dependencies.txt \
 && find /opt/flexmarket -type d -name tests -prune -exec rm -r {} + \
 && python3 -m compileall -q -j 0 /opt/flexmarket/lib
COPY . .
RUN /opt/flexmarket/bin/pip install --no-deps .

FROM ${BASE}
# The official images come without the standard library's bytecode, and a read-only container
# would compile it at every start.
RUN python3 -m compileall -q -j 0 -x '/(test|tests|site-packages)/' \
    "$(python3 -c "import sysconfig; print(sysconfig.get_path('stdlib'))")"
COPY --from=build /opt/flexmarket /opt/flexmarket
ENV PATH=/opt/flexmarket/bin:$PATH PYTHONUNBUFFERED=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER 10001:10001
ENTRYPOINT ["flexmarket"]
