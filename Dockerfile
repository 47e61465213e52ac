FROM python:3.11.14-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY schemas schemas
COPY models models
COPY streams streams
COPY services services
COPY benchmarks benchmarks
# No extra: the image holds neither PyTorch nor the demo's servers.
RUN python -m venv /opt/glycostream && /opt/glycostream/bin/pip install --no-cache-dir .

FROM python:3.11.14-slim-bookworm
COPY --from=build /opt/glycostream /opt/glycostream
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp glycostream \
    && install -d -o glycostream -g glycostream /var/lib/glycostream /var/cache/glycostream
# A worker keeps its compiled kernels in NUMBA_CACHE_DIR or, where that is read-only, in its home.
ENV PATH=/opt/glycostream/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/var/cache/glycostream \
    OMP_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["glycostream"]
CMD ["--help"]
