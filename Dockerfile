FROM python:3.11-slim

WORKDIR /build
COPY requirements.txt ./
RUN pip install --no-cache-dir --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY service service
COPY migrations migrations
RUN pip install --no-cache-dir --no-deps .

RUN useradd --system --create-home --uid 10001 sojourn && install --directory --owner sojourn /data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=20s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health', timeout=5)"]
# This address needs a key: run `sojourn keys create NAME` on the same volume first.
CMD ["sojourn", "serve", "--host", "0.0.0.0"]
