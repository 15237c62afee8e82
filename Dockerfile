FROM python:3.11-slim AS build
ARG EXTRAS=nwb,mat,tables,neo,onnx,plot
WORKDIR /source
COPY pyproject.toml README.md ./
COPY decoder_server decoder_server
COPY clients/python clients/python
RUN python -m venv /opt/decoder && /opt/decoder/bin/pip install --no-cache-dir ".[${EXTRAS}]"

FROM python:3.11-slim
COPY --from=build /opt/decoder /opt/decoder
RUN useradd --uid 10001 --create-home decoder && install -d -o decoder -g decoder /data
USER 10001
WORKDIR /data
VOLUME /data

# A published port does not reach a container's loopback. The server still wants keys, or to be
# told to trust the network: that is for whoever publishes the ports to decide.
ENV PATH=/opt/decoder/bin:$PATH
ENV PYTHONUNBUFFERED=1
ENV DECODER_SERVER_DATA_DIR=/data
ENV DECODER_SERVER_HOST=0.0.0.0
ENV DECODER_SERVER_PORT=8000
ENV DECODER_SERVER_LISTEN=tcp://0.0.0.0:5560
ENV DECODER_SERVER_PUBLISH=tcp://0.0.0.0:5561
EXPOSE 8000 5560 5561

# http.client, because it ignores the proxy variables that Docker may pass in.
HEALTHCHECK --interval=5s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['DECODER_SERVER_PORT'])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]

ENTRYPOINT ["decoder-server"]
CMD ["serve"]
