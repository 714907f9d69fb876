sources += files(
  'agent_probe.cpp',
  'child_process.cpp',
  'dialogue_probe.cpp',
  'exec_probe.cpp',
  'grpc_probe.cpp',
  'http_probe.cpp',
  'probe.cpp',
  'prober.cpp',
  'redis_probe.cpp',
  'role.cpp',
  'search.cpp',
  'sql_probe.cpp',
  'stream_probe.cpp',
  'tcp_probe.cpp',
  'udp_probe.cpp',
)
if libpq.found()
  sources += files('postgres.cpp')
endif
if mariadb.found()
  sources += files('mysql.cpp')
endif
