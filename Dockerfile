# UNTESTED: this file has been linted, but no image has been built from it yet.
# The official postgres image with approx_range installed. Run it as you would that image.
# Usage: docker build --build-arg PG_MAJOR=18 --tag approx_range .

ARG PG_MAJOR=18

FROM rust:1.95-slim-bookworm AS toolchain
# pgrx formats the bindings that it generates.
RUN rustup component add rustfmt

FROM postgres:${PG_MAJOR}-bookworm AS build
ARG PG_MAJOR
# The repositories drop a package's old versions, so a pinned one would soon be missing.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates clang gcc libc6-dev libclang-dev make pkg-config "postgresql-server-dev-${PG_MAJOR}" \
    && rm -rf /var/lib/apt/lists/*
ENV RUSTUP_HOME=/usr/local/rustup CARGO_HOME=/usr/local/cargo PATH=/usr/local/cargo/bin:$PATH
COPY --from=toolchain /usr/local/rustup /usr/local/rustup
COPY --from=toolchain /usr/local/cargo /usr/local/cargo
WORKDIR /source
COPY . .
RUN make install PG_CONFIG="/usr/lib/postgresql/${PG_MAJOR}/bin/pg_config" DESTDIR=/staged \
    && strip --strip-debug "/staged/usr/lib/postgresql/${PG_MAJOR}/lib/approx_range.so" \
    && install -D -m 644 LICENSE /staged/usr/share/doc/approx_range/copyright

FROM postgres:${PG_MAJOR}-bookworm
COPY --from=build /staged/usr /usr
