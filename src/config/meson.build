sources += files(
  'cross_check.cpp',
  'decode.cpp',
  'keys.cpp',
  'kinds.cpp',
  'load.cpp',
  'reader.cpp',
  'table.cpp',
)
