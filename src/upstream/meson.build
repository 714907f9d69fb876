sources += files(
  'backend.cpp',
  'lease.cpp',
  'member.cpp',
  'pool.cpp',
  'queue.cpp',
  'reporter.cpp',
  'upstream.cpp',
)
