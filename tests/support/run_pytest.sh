#!/bin/bash
# Debian's Python is the one that has the modules which the tests import.
export PYTHONPATH=$PWD/tests/support PYTHONDONTWRITEBYTECODE=1 LC_ALL=C.UTF-8
exec /usr/bin/python3 -m pytest -p world_plugin -p no:cacheprovider -ra --tb=short --durations=5 \
    --strict-markers --junitxml="$XML_OUTPUT_FILE" -k "${TESTBRIDGE_TEST_ONLY-}" "$@"
