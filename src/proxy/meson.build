sources += files(
  'connection_balancer.cpp',
  'dispatch.cpp',
  'exchange.cpp',
  'forwarded_request.cpp',
  'frontend.cpp',
  'handshaker.cpp',
  'http_client.cpp',
  'split.cpp',
  'stickiness.cpp',
  'tcp_relay.cpp',
  'udp_relay.cpp',
  'worker.cpp',
)
