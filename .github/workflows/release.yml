name: Release

on:
  push:
    tags: ["v[0-9]*"]

permissions: {}

jobs:
  # A release gets the very packages that passed the tests.
  build:
    uses: ./.github/workflows/ci.yml
    permissions:
      contents: read

  # The only job that may write, so it runs none of the repository's code.
  publish:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: packages
          merge-multiple: true
      - name: Check that the tag names the version
        run: ls "packages/approx_range-${GITHUB_REF_NAME#v}.zip"
      - name: Attach the packages
        working-directory: packages
        env:
          GH_REPO: ${{ github.repository }}
          GH_TOKEN: ${{ github.token }}
        run: |
          sha256sum approx_range-* postgresql-* >SHA256SUMS
          if gh release view "$GITHUB_REF_NAME" >/dev/null 2>&1; then
            gh release upload "$GITHUB_REF_NAME" --clobber ./*
          else
            gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes ./*
          fi
