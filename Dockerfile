# The official postgres image, with the extension installed:
#   docker build --build-arg PG_MAJOR=18 --tag pg_like_stats .
ARG PG_MAJOR=18

FROM rust:1.95-bookworm AS rust
RUN rustup component add rustfmt

FROM postgres:${PG_MAJOR}-bookworm AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        build-essential ca-certificates libclang-dev python3 "postgresql-server-dev-$PG_MAJOR"
ENV RUSTUP_HOME=/usr/local/rustup CARGO_HOME=/usr/local/cargo
COPY --from=rust /usr/local/rustup /usr/local/rustup
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY . /source
RUN make -C /source install AUTO_INSTALL=no DESTDIR=/staged \
    PG_CONFIG="/usr/lib/postgresql/$PG_MAJOR/bin/pg_config"

FROM postgres:${PG_MAJOR}-bookworm
COPY --from=build /staged/ /
