# This workflow has never run on GitHub. `.ci/run` itself has run on Debian 12.
name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: debian:12
      # One test unplugs the robot's cable, in a network namespace of its own.
      options: --cap-add NET_ADMIN --cap-add SYS_ADMIN --shm-size 1g
    steps:
      - run: apt-get update && apt-get install -y git ca-certificates python3
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run
