sources += files(
  'bucket.cpp',
  'link.cpp',
  'messages.cpp',
  'node.cpp',
  'roll.cpp',
)
