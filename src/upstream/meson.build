sources += files(
  'backend.cpp',
  'departed.cpp',
  'lease.cpp',
  'member.cpp',
  'orders.cpp',
  'pool.cpp',
  'queue.cpp',
  'reporter.cpp',
  'upstream.cpp',
)
