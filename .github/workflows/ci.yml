name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.11" }
      - run: .ci/run
      - uses: actions/upload-artifact@v4
        if: always()
        with: { name: benchmarks, path: .benchmarks/ci.json, include-hidden-files: true }
