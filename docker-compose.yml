# docs/docker.md explains the variables, the demo, and how to run several rigs.
x-decoder: &decoder
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["data:/data"]
  # Keep the keys, and a token unless one is given, in the volume: there they outlive restarts, and
  # the subject reads them.
  entrypoint:
    - sh
    - -ec
    - |
      if [ -z "$$DECODER_SERVER_TOKEN" ]; then
        [ -s token ] || (umask 077; python -c "import secrets; print(secrets.token_hex(16))" > token)
        export DECODER_SERVER_TOKEN="$$(cat token)"
      fi
      if [ -n "$$DECODER_SERVER_KEYS" ] && [ ! -e "$$DECODER_SERVER_KEYS" ]; then
        decoder-server keys "$$DECODER_SERVER_KEYS" > /dev/null
      fi
      exec decoder-server "$$@"
    - decoder-server

services:
  server:
    <<: *decoder
    command: [serve, --stop-after-crash]
    environment:
      DECODER_SERVER_TOKEN: ${DECODER_SERVER_TOKEN:-}
      DECODER_SERVER_ALLOW_HOST: server
      # Before Docker Engine 28, other hosts on the switch can reach even these loopback ports.
      DECODER_SERVER_KEYS: /data/keys
    ports:
      - "127.0.0.1:${HTTP_PORT:-8000}:8000"
      - "127.0.0.1:${COUNTS_PORT:-5560}:5560"
      - "127.0.0.1:${DECODED_PORT:-5561}:5561"
    restart: unless-stopped
    stop_grace_period: 30s # time to close an open block

  subject:
    <<: *decoder
    profiles: [demo]
    command: [simulate, --calibrate]
    environment:
      DECODER_SERVER_TOKEN: ${DECODER_SERVER_TOKEN:-}
      DECODER_SERVER_KEYS: /data/keys
      DECODER_SERVER_URL: http://server:8000
      DECODER_SERVER_LISTEN: tcp://server:5560
      DECODER_SERVER_PUBLISH: tcp://server:5561
    healthcheck:
      disable: true
    depends_on:
      server:
        condition: service_healthy

volumes:
  data:
