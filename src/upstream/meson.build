sources += files(
  'backend.cpp',
  'departed.cpp',
  'lease.cpp',
  'member.cpp',
  'overrides.cpp',
  'pool.cpp',
  'queue.cpp',
  'reporter.cpp',
  'selector.cpp',
  'upstream.cpp',
)
