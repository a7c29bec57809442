# A Granary node. From the repository's root:  docker build --file docker/Dockerfile --tag granary .
# The two bases must be of one Debian release, or the binary may not find its C library.
ARG BASE_IMAGE=debian:bookworm-slim
ARG RUST_IMAGE=rust:1.95-bookworm

FROM ${BASE_IMAGE} AS runtime
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends ca-certificates \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/* \
 && useradd --uid 10001 --user-group --create-home granary \
 && install -d -o granary -g granary -m 700 /data
ENV GRANARY_DATA=/data GRANARY_LISTEN=0.0.0.0:7070
USER 10001:10001
VOLUME /data
EXPOSE 7070
HEALTHCHECK --interval=10s --timeout=5s --start-period=2m CMD ["granary", "health"]
ENTRYPOINT ["granary"]
CMD ["serve"]

# Around a binary built outside: see `docker/images`. It stands before the build stage because
# Docker's older builder makes every stage up to its target.
FROM runtime AS prebuilt
COPY granary /usr/local/bin/

FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --package granary

FROM runtime
COPY --from=build /source/target/release/granary /usr/local/bin/
