# From the repository's root: docker build -f deploy/Dockerfile -t queuecube .
FROM python:3.13-slim

COPY pyproject.toml README.md /src/
COPY models /src/models
COPY sweeps /src/sweeps
COPY storage /src/storage
COPY pipeline /src/pipeline
RUN pip install --no-cache-dir "/src[s3,dashboard]" \
    && rm -rf /src \
    && useradd --create-home --uid 1000 queuecube \
    && install -d -o queuecube /data

USER 1000
WORKDIR /data
CMD ["queuecube", "--help"]
