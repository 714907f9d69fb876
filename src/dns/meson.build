sources += files(
  'channel.cpp',
  'resolver.cpp',
)
