sources += files(
  'bucket.cpp',
  'link.cpp',
  'membership.cpp',
  'messages.cpp',
  'node.cpp',
)
