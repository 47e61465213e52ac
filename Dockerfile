FROM python:3.11.14-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY schemas schemas
COPY models models
COPY streams streams
COPY services services
COPY benchmarks benchmarks
# An isolated build would ignore the constraints, and take the newest hatchling.
RUN python -m venv /opt/build \
    && /opt/build/bin/pip install --no-cache-dir --constraint constraints.txt hatchling \
    && /opt/build/bin/hatchling build --target wheel
# No extra: the image holds neither PyTorch nor the demo's servers. It has no compiler either.
RUN python -m venv /opt/glycostream \
    && /opt/glycostream/bin/pip install --no-cache-dir --constraint constraints.txt \
        --only-binary=:all: dist/*.whl
# Into /opt/glycostream/share, which no volume covers, and for any CPU that the image may run on.
RUN /opt/glycostream/bin/glycostream compile --portable

FROM python:3.11.14-slim-bookworm
COPY --from=build /opt/glycostream /opt/glycostream
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp glycostream \
    && install -d -o glycostream -g glycostream /var/lib/glycostream /var/cache/glycostream
# Any further kernel goes to NUMBA_CACHE_DIR or, where that is read-only, to the home.
ENV PATH=/opt/glycostream/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/var/cache/glycostream \
    OMP_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["glycostream"]
CMD ["--help"]
