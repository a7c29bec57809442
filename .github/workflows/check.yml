name: check

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    # Debian has Chromium and the other tools as plain packages. The privileges are for the network
    # namespaces and the Docker engine that the tests make and use.
    container:
      image: rust:1.95-bookworm
      options: --privileged --volume /var/lib/docker
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Start a Docker engine
        run: |
          git config --global --add safe.directory "$PWD"
          apt-get update -qq
          apt-get install -qq -y docker.io docker-compose
          dockerd --host "$DOCKER_HOST" >/tmp/dockerd.log 2>&1 &
          timeout 60 sh -c 'until docker info >/dev/null 2>&1; do sleep 1; done'
      - run: scripts/check
    env:
      DOCKER_HOST: unix:///run/engine.sock
