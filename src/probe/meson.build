sources += files(
  'grpc_probe.cpp',
  'http_probe.cpp',
  'probe.cpp',
  'prober.cpp',
  'search.cpp',
  'tcp_probe.cpp',
  'udp_probe.cpp',
)
