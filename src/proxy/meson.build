sources += files(
  'exchange.cpp',
  'forwarded_request.cpp',
  'frontend.cpp',
  'http_client.cpp',
  'tcp_relay.cpp',
  'worker.cpp',
)
