# Compiles the root project for each Arduino board, with the pinned platforms of platformio.ini.
name: Arduino boards

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

env:
  PLATFORMIO_SETTING_ENABLE_TELEMETRY: "No"

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        environment:
          - esp32dev
          - esp32-s3-devkitc-1
          - esp32-c3-devkitm-1
          - seeed_xiao_esp32c3
          - seeed_xiao_esp32s3
          - nrf52840_dk
          - adafruit_feather_nrf52840_sense
          - nano33ble
          - bbcmicrobit_v2
          - bbcmicrobit
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/cache@v4
        with:
          path: ~/.platformio
          key: platformio-${{ matrix.environment }}-${{ hashFiles('platformio.ini') }}
      - run: pip install platformio==6.2.0
      - run: pio run --environment ${{ matrix.environment }}
