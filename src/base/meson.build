sources += files(
  'account.cpp',
  'address.cpp',
  'buffer.cpp',
  'fd.cpp',
  'log.cpp',
  'random.cpp',
  'result.cpp',
  'shared_library.cpp',
  'text.cpp',
  'time.cpp',
  'uri.cpp',
)
