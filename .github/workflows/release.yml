# A tag such as v0.2.0 becomes a GitHub release with Linux binaries and their checksums, and an image.
# This file is checked with actionlint. It has not yet run on GitHub.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  TAG: ${{ github.ref_name }}

jobs:
  build:
    strategy:
      matrix:
        include:
          - { runner: ubuntu-24.04, arch: x86_64 }
          - { runner: ubuntu-24.04-arm, arch: aarch64 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    env:
      ARCH: ${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Build the image
        run: docker build --tag "fhir-registry:$ARCH" .
      - name: Check that the tag is the binary's version
        run: test "$(docker run --rm "fhir-registry:$ARCH" --version)" = "fhir-registry ${TAG#v}"
      # The archive has the image's own binary, so both need glibc 2.36 and not the runner's newer one.
      - name: Pack the binary and the image
        run: |
          mkdir dist
          container=$(docker create "fhir-registry:$ARCH")
          docker cp "$container:/usr/local/bin/fhir-registry" fhir-registry
          tar czf "dist/fhir-registry-$TAG-$ARCH-linux.tar.gz" fhir-registry LICENSE README.md
          docker save --output "dist/image-$ARCH.tar" "fhir-registry:$ARCH"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.arch }}
          path: dist
          if-no-files-found: error

  publish:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
      GH_REPO: ${{ github.repository }}
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - name: Push the image
        run: |
          image="ghcr.io/${GH_REPO,,}:${TAG#v}"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          for arch in x86_64 aarch64; do
            docker load --input "image-$arch.tar"
            docker tag "fhir-registry:$arch" "$image-$arch"
            docker push "$image-$arch"
          done
          docker buildx imagetools create --tag "$image" "$image-x86_64" "$image-aarch64"
      - name: Publish the binaries and their checksums
        run: |
          sha256sum fhir-registry-*.tar.gz >SHA256SUMS
          gh release create "$TAG" --verify-tag --generate-notes fhir-registry-*.tar.gz SHA256SUMS
