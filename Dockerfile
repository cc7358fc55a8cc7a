# One image holds both programs. It runs the server unless told otherwise.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin sqfgap-server --bin sqfgap-client

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /data --no-create-home sqfgap \
    && install --directory --owner sqfgap --group sqfgap /data
COPY --from=build /source/target/release/sqfgap-server /source/target/release/sqfgap-client /usr/local/bin/
USER 10001
WORKDIR /data
VOLUME /data
ENV SQFGAP_LISTEN=0.0.0.0:8080 SQFGAP_STATE_DIR=/data
EXPOSE 8080
CMD ["sqfgap-server"]
