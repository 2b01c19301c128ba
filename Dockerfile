# ioamd and ioamscope, installed from their Debian packages. See docs/deployment.md.
#
# Both bases are Debian 12, and the first has Rust 1.88 or later.
ARG BUILD_BASE=rust:1-slim-bookworm
ARG RUNTIME_BASE=debian:bookworm-slim

# Only what the compiler reads, so that a change to anything else does not compile again.
FROM ${BUILD_BASE} AS sources
COPY . /src
WORKDIR /src
RUN rm -r README.md docs examples packaging/deb packaging/build-debs scripts

FROM ${BUILD_BASE} AS packages
WORKDIR /src
COPY scripts/setup scripts/
RUN scripts/setup build && apt-get clean
COPY --from=sources /src .
RUN cargo build --locked --release --package ioamd --package ioamscope \
    && mkdir /programs && mv target/release/ioamd target/release/ioamscope /programs && rm -r target
COPY . .
RUN packaging/build-debs --programs /programs /packages

FROM ${RUNTIME_BASE}
# Drivers for NICs. Those for af_packet, null, pcap and ring always come with ioamd.
ARG DRIVERS="librte-net-i40e23 librte-net-iavf23 librte-net-ice23 librte-net-ixgbe23 librte-net-virtio23"
COPY --from=packages /packages /packages
RUN useradd --system --uid 469 --user-group --home-dir /var/lib/ioamd --shell /usr/sbin/nologin ioamd \
    && apt-get -qq update \
    && DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends /packages/*.deb ${DRIVERS} \
    && apt-get clean && rm -r /var/lib/apt/lists/* \
    && install --directory --owner ioamd --group ioamd /var/lib/ioamd
USER 469:469
WORKDIR /var/lib/ioamd
CMD ["ioamd", "run", "/etc/ioamd/node.toml"]
