sources += files(
  'check_listener.cpp',
  'check_upstream.cpp',
  'cross_check.cpp',
  'decode.cpp',
  'http_kinds.cpp',
  'keys.cpp',
  'kinds.cpp',
  'load.cpp',
  'reader.cpp',
  'table.cpp',
  'warnings.cpp',
)
