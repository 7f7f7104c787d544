# The default target runs l2fwd, and `test` runs the test suite. Neither needs root, hugepages or a network.
# BASE is an image of Debian 12 or 13.
ARG BASE=debian:bookworm-slim

FROM $BASE AS build
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates cargo-web gcc libc6-dev libclang-dev libdpdk-dev pkg-config \
 && rm -rf /var/lib/apt/lists/* \
 && install -d -o 65534 -g 65534 /odp
USER 65534:65534
ENV CARGO_HOME=/odp/.cargo-home
WORKDIR /odp
COPY --chown=65534:65534 . .
# Behind a proxy that has its own certificate, pass the bundle as the secret `ca`.
RUN --mount=type=secret,id=ca,mode=0444 \
    if [ -s /run/secrets/ca ]; then export CARGO_HTTP_CAINFO=/run/secrets/ca; fi; cargo fetch --locked
ENV CARGO_NET_OFFLINE=true

FROM build AS test
RUN cargo test --locked --no-run
CMD ["cargo", "test", "--locked", "--no-fail-fast"]

FROM build AS programs
RUN cargo build --locked --release --example l2fwd --example sysinfo

FROM $BASE AS runtime
# DPDK's drivers for NICs, as their packages name them between `librte-net-` and the ABI's number.
ARG NICS="bnxt e1000 ena i40e iavf ice igc ixgbe virtio vmxnet3"
RUN apt-get update \
 && abi=$(apt-cache depends libdpdk-dev | sed -n 's/.*Depends: librte-eal//p') \
 && apt-get install -y --no-install-recommends librte-event-sw$abi librte-mempool-ring$abi \
    librte-acl$abi librte-cryptodev$abi librte-dmadev$abi librte-ip-frag$abi \
    $(printf 'librte-net-%s\n' af-packet null ring tap $NICS | sed "s/[0-9]\$/&-/; s/\$/$abi/") \
 && rm -rf /var/lib/apt/lists/*
COPY --from=programs /odp/target/release/examples/l2fwd /odp/target/release/examples/sysinfo /usr/local/bin/
USER 65534:65534
ENTRYPOINT ["l2fwd"]
