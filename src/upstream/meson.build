sources += files(
  'backend.cpp',
  'lease.cpp',
  'member.cpp',
  'pool.cpp',
  'reporter.cpp',
  'upstream.cpp',
)
