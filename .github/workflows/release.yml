name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml

  package:
    name: PostgreSQL ${{ matrix.major }}
    # An old system, so that the packages also run with an old C library.
    runs-on: ubuntu-22.04
    strategy:
      matrix:
        major: [14, 15, 16, 17, 18]
    steps:
      - uses: actions/checkout@v4
      - name: Check that the tag names this version
        run: test "$GITHUB_REF_NAME" = "v$(jq -r .version META.json)"
      - uses: ./.github/actions/postgresql
        with:
          major: ${{ matrix.major }}
      - run: make package
      - uses: actions/upload-artifact@v4
        with:
          name: pg${{ matrix.major }}
          path: dist/

  publish:
    needs: [test, package]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - name: Add the source archive for PGXN, and checksums
        run: |
          make dist
          cd dist && sha256sum -- * > SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" dist/* --verify-tag --notes-file CHANGELOG.md
        env:
          GH_TOKEN: ${{ github.token }}
