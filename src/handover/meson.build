sources += files(
  'channel.cpp',
  'predecessor.cpp',
  'successor.cpp',
)
