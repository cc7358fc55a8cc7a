# One image holds both programs, and the client's downloads for Linux. It runs the server unless told otherwise.
ARG RUST_IMAGE=rust:1.95-bookworm
ARG DEBIAN_IMAGE=debian:bookworm-slim

# The manifests, with empty programs. A change to the source leaves these alone, so the dependencies stay built.
FROM ${DEBIAN_IMAGE} AS manifests
WORKDIR /source
COPY . .
RUN find . ! -type d ! -name 'Cargo.*' ! -name lib.rs ! -name main.rs ! -name build.rs ! -path '*/benches/*.rs' -delete \
    && find . -type d -empty -delete \
    && find . -name '*.rs' -exec sh -c 'echo "fn main() { }" >"$1"' - {} \;

FROM ${RUST_IMAGE} AS dependencies
WORKDIR /source
COPY --from=manifests /source .
RUN cargo build --release --locked -p sqfgap-client -p sqfgap-server && rm -r target/release/.fingerprint/sqfgap-*

FROM dependencies AS build
COPY . .
RUN scripts/build-downloads --with-server --out /downloads native \
    && mkdir /programs /licences \
    && for program in sqfgap-client sqfgap-server; do strip -o /programs/$program target/release/$program; done \
    && tar -xzf /downloads/*.tar.gz -C /licences --strip-components 1 --wildcards '*LICENSE*'

FROM ${DEBIAN_IMAGE}
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /data --no-create-home sqfgap \
    && install --directory --owner sqfgap --group sqfgap /data
COPY --from=build /programs/ /usr/local/bin/
COPY --from=build /licences/ /usr/share/doc/sqfgap/
COPY --from=build /downloads/ /usr/share/sqfgap/downloads/
COPY packaging/container/run-client /usr/local/bin/
USER 10001
WORKDIR /data
VOLUME /data
ENV SQFGAP_LISTEN=0.0.0.0:8080 SQFGAP_STATE_DIR=/data SQFGAP_DOWNLOADS=/usr/share/sqfgap/downloads
EXPOSE 8080
CMD ["sqfgap-server"]
