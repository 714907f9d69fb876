sources += files(
  'http_probe.cpp',
  'probe.cpp',
  'prober.cpp',
  'search.cpp',
  'tcp_probe.cpp',
)
