# client - west (ioamd, 1) - router (Linux, 2) - east (ioamd, 3) - server, and the collector.
# testbed/domain brings it up and down. The script `host` wires each container and starts its job.

x-host: &host
  image: ${IOAMD_IMAGE:-ioamd}-testbed
  init: true
  cap_drop: [ALL]
  cap_add: [NET_ADMIN, NET_RAW]
  networks: [wires]
  # The name of a container that has not started yet is then not looked up outside.
  dns: 127.0.0.1

x-ipv6: &ipv6
  net.ipv6.conf.default.disable_ipv6: 0
  net.ipv6.conf.default.accept_dad: 0

x-node: &node
  <<: *host
  # af_packet also sees what the kernel sends, so the kernel is kept silent.
  sysctls:
    net.ipv6.conf.default.disable_ipv6: 1
  depends_on: [collector]

services:
  client:
    <<: *host
    command: [/testbed/host, client]
    sysctls: *ipv6
    environment:
      TRAFFIC_SECONDS: ${TRAFFIC_SECONDS:-3600}

  west:
    <<: *node
    command: [/testbed/host, west]

  router:
    <<: *host
    command: [/testbed/host, router]
    sysctls:
      <<: *ipv6
      net.ipv6.conf.all.forwarding: 1
      net.ipv6.conf.default.ioam6_enabled: 1
      net.ipv6.ioam6_id: 2

  east:
    <<: *node
    command: [/testbed/host, east]

  server:
    <<: *host
    command: [/testbed/host, server]
    sysctls: *ipv6

  collector:
    image: ${IOAMD_IMAGE:-ioamd}
    command: [ioamscope, collect, --listen, "udp://0.0.0.0:4739", --web, "0.0.0.0:9470"]
    cap_drop: [ALL]
    read_only: true
    networks: [wires, page]
    ports: ["127.0.0.1:${PAGE_PORT-9470}:9470"]

networks:
  wires:
    internal: true
    driver_opts:
      com.docker.network.driver.mtu: 1800
  page: {}
