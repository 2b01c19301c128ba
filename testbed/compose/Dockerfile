# The product's image, with the tools that wire a testbed and send its traffic.
ARG IMAGE=ioamd
FROM ${IMAGE}
USER 0:0
RUN apt-get -qq update \
    && DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends ethtool iproute2 iputils-ping \
    && apt-get clean && rm -r /var/lib/apt/lists/*
COPY --chown=0:0 . /testbed
