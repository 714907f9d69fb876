sources += files(
  'channel.cpp',
  'resolver.cpp',
  'search.cpp',
)
