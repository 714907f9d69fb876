sources += files(
  'channel.cpp',
  'estate.cpp',
  'format.cpp',
  'predecessor.cpp',
  'successor.cpp',
)
