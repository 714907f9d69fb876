sources += files(
  'lease.cpp',
  'member.cpp',
  'pool.cpp',
  'reporter.cpp',
  'upstream.cpp',
)
